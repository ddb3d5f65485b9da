from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from errpnet.config import compose, parse_value, split_sweep, to_yaml, with_settings
from errpnet.messages import ErrpnetError
from tests.helpers import SEEDED

SIGNS = [*"\\'\"[]{}(),=:/ \n\t~*#ü1a", "${", "${a}", "???", "null"]
PATHS = st.lists(st.sampled_from(SIGNS) | st.characters(), min_size=1, max_size=6).map("".join)


def is_syntax(text):
    """Whether the command line gives it a meaning: no value, a list, or a value in quotes."""
    return text in ("null", "???") or text[0] + text[-1] in ("[]", "''", '""')


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", ["Müller (2024)/a,b", "it's here", "C:\\data\\", "${HOME}", "007", "[old] data"]
)
def test_a_path_arrives_as_it_was_typed(path):
    config = compose("train", [f"data.path={path}", f"out={path}"])
    assert (config["data"]["name"], config["data"]["path"], config["out"]) == ("files", path, path)


@pytest.mark.slow
@settings(SEEDED, max_examples=8)
@given(PATHS.filter(lambda path: not is_syntax(path)))
@example("C:\\${a}\\\\${b}")
@example("a${b")
@example("a\\\n")
@example("'a' and 'b'")
@example("'a','b'")
@example("[old] data [2]")
def test_any_path_survives_composing_and_printing(path):
    config = compose("compare", [f"out={path}"])
    assert config["out"] == path
    assert yaml.safe_load(to_yaml(config)) == config


@pytest.mark.slow
@settings(SEEDED, max_examples=200)
@given(PATHS)
def test_any_path_is_one_value_and_is_quoted_once(path):
    """A sweep splits its settings, and then composes each job from them."""
    assume(not is_syntax(path))
    fixed, swept = split_sweep([f"out={path}"])
    assert not swept and isinstance(parse_value(fixed[0].removeprefix("out=")), str)
    assert split_sweep(fixed) == (fixed, {})


def test_a_list_of_paths_may_be_long_and_hold_brackets_and_quotes():
    runs = [f"run[{number}]" for number in range(50)]
    typed = f"runs=[{','.join(runs)}, 'a],b']"
    assert compose("compare", [typed])["runs"] == [*runs, "a],b"]


def test_printed_text_is_not_read_back_as_a_number():
    config = {"text": ["1e3", "007", "08", "1_0", "1.5E-3", "no", "null"], "numbers": [1e-5, 1e22]}
    assert OmegaConf.to_container(OmegaConf.create(to_yaml(config))) == config


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("experiment=null", "There is no experiment=null. Set .*, or leave it out"),
        ("model=nan", "There is no model=nan. Set model to one of: .*convnet"),
        ("cv=5", "There is no cv=5. Set cv to one of: .*within_subject"),
        ("model=", "There is no model=. Set model to one of"),
        ("~data", "~data leaves no data"),
        ("=1", "'=1' is not a setting"),
        ("+sweep.space=1", "sweep.space needs settings with their values"),
        ("model=covnet", "There is no model=covnet. Set model to one of: .*convnet"),
        ("cv.fold=5", "Did you mean cv.folds"),
        ("convnet", "Write settings as key=value"),
        ("data.subjects=S01,S02", r"put them in brackets: data.subjects=\[a,b\]"),
        ("hydra.run.dir=here", "Set out for the folder"),
    ],
)
def test_a_wrong_setting_is_named_with_its_mend(override, message):
    with pytest.raises(ErrpnetError, match=message):
        compose("train", [override])


def test_the_setting_that_hydra_stumbles_over_is_named_among_others():
    typed = ["data=files", "model.filters.first=8", "data.path=here"]
    with pytest.raises(ErrpnetError, match="^model.filters.first=8 cannot be used"):
        compose("train", typed)


def test_typed_values_join_a_sweeps_space_and_single_ones_leave_it():
    typed = ["sweep=tangent_space", "model.rank=4", "model.l2=1,2", "model.balanced=true,false"]
    config = compose("train", typed)
    assert config["model"]["rank"] == 4
    assert config["sweep"]["space"] == {
        "model.shrinkage": "tag(log, interval(0.003, 0.3))",
        "model.l2": "1,2",
        "model.balanced": "true,false",
    }


def test_a_users_own_folder_adds_to_a_group():
    Path("mine/sweep").mkdir(parents=True)
    Path("mine/sweep/lr.yaml").write_text(
        "defaults: [optuna, _self_]\nspace:\n  model.training.lr: interval(0.1, 0.2)\n"
    )
    sweep = compose("train", ["sweep=lr"], "mine")["sweep"]
    assert (sweep["trials"], sweep["space"]) == (20, {"model.training.lr": "interval(0.1, 0.2)"})


def test_settings_change_a_copy_and_become_plain_values():
    config = {"a": {"b": 1, "c": 2}, "d": None}
    changed = with_settings(config, {"a.b": np.float32(0.5), "d": (1, 2)}, "model")
    assert changed == {"a": {"b": 0.5, "c": 2}, "d": [1, 2]}
    assert type(changed["a"]["b"]) is float
    assert config["a"]["b"] == 1
    with pytest.raises(ErrpnetError, match="model.a.e is not a setting. There are: b, c"):
        with_settings(config, {"a": {"e": 1}}, "model")
