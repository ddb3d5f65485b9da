"""A preset's report sets its paper's scores beside the run's."""

import math
from functools import cache

import pytest

from errpnet.config import compose, options
from errpnet.report.page import Table
from errpnet.report.paper import paper_of, paper_sections

pytestmark = pytest.mark.slow

SCORES = {"accuracy": 0.61, "recall_error": 0.62, "recall_correct": 0.63, "mcc": 0.64}
FILES = "data.path=mine"


def metrics(subjects=6, simulated=False, trials=6437):
    intervals = {name: [0.5, 0.7] for name in SCORES} | {"mcc": [math.nan, math.nan]}
    sessions = [("s1", 0.1), ("s2", 0.4), ("s1", 0.2)]
    return {
        "simulated": simulated,
        "mean": SCORES | {"n_trials": trials, "n_errors": 1322, "intervals": intervals},
        "subjects": [{}] * subjects,
        "sessions": [{"session": name} | dict.fromkeys(SCORES, value) for name, value in sessions],
    }


@cache
def config(experiment, *overrides):
    return compose("train", [f"experiment={experiment}", *overrides])


def parts(*command, **run):
    (section,) = paper_sections(config(*command), metrics(**run))
    return section.parts


def test_a_run_without_a_papers_experiment_has_no_section():
    assert paper_sections(compose("train", ["preprocess=tang_2021"]), metrics()) == []
    assert paper_sections(config("tang_2021") | {"experiment": "mine"}, metrics()) == []


@pytest.mark.parametrize("experiment", options("experiment"))
def test_every_preset_has_its_paper_and_does_not_depart_from_itself(experiment):
    verdict, *_, settings = found = parts(experiment, simulated=True)
    assert verdict.startswith("The data is simulated") and "are the preset's" in settings
    models = list(paper_of(config(experiment)).get("scores", ()))
    assert set(models) <= set(options("model"))
    if experiment == "omedes":
        assert not any(isinstance(part, Table) for part in found)
    else:
        assert models[0] == config(experiment)["model"]["name"]
        assert set(found[1].rows["This run"].str[:5]) <= {
            f"{value:.3f}" for value in SCORES.values()
        }


def test_the_papers_row_is_that_of_the_model_that_ran():
    _, table, *_, settings = parts("mayor_torres_2018", "model=svm", FILES)
    assert table.rows.iloc[0, 1:].tolist() == ["0.621", "0.583", "0.620 (0.500 to 0.700)"]
    assert "are the preset's" in settings


def test_a_model_that_the_paper_lacks_is_called_so():
    _, table, settings = parts("mousavi_2019", "model=mdm")
    assert "does not score mdm" in table.caption and table.rows.iloc[0, 1] == "0.79"
    assert settings.rows.to_numpy().tolist() == [["model", "crest", "mdm"]]


def test_the_papers_own_data_is_scored_by_session():
    verdict, table, *_ = parts("mayor_torres_2018", "data=bnci2015_013")
    assert verdict.startswith("The data is the paper's, all of it")
    assert table.rows.iloc[0, 1:5].tolist() == ["0.798", "0.150", "0.751", "0.400"]


@pytest.mark.parametrize(
    ("command", "run", "words"),
    [
        (("mayor_torres_2018", "data=bnci2015_013"), {"subjects": 1}, "but not its trials"),
        (("mayor_torres_2018", "data=moabb", "data.dataset=BNCI2015_013"), {}, "all of it"),
        (("mayor_torres_2018", "model=svm", FILES), {}, "seems to be the paper's"),
        (("mayor_torres_2018", "model=svm", FILES), {"trials": 5000}, "is not the paper's"),
        (("mousavi_2019", "model=mdm"), {}, "taken not to be the paper's"),
    ],
)
def test_the_section_says_whether_the_data_is_the_papers(command, run, words):
    assert words in parts(*command, **run)[0]


def test_overrides_that_change_the_protocol_are_listed_and_no_others():
    changes = "cv.repeats=1", "preprocess.cleaning=null", "trainer.precision=bf16-mixed"
    harmless = "seed=3", "cv.permutations=100", "trainer.workers=1", "metric=auc"
    table = parts("tang_2021", "model=windowed_stats", *changes, *harmless)[-1]
    assert table.rows.to_numpy().tolist() == [
        ["preprocess.cleaning", "on", "null"],
        ["model.balanced", "false", "true"],
        ["cv.repeats", "10", "1"],
        ["trainer.precision", "32-true", "bf16-mixed"],
    ]


def test_a_score_on_trials_is_not_set_beside_a_detectors():
    (section,) = paper_sections(config("corbin_2019_online") | {"online": None}, metrics())
    assert "No scores are set side by side" in section.parts[1]
