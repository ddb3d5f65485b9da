import pathlib
from dataclasses import replace

import numpy as np
import pytest
import torch

import errpnet
from errpnet import ErrpnetError
from tests.helpers import CHANNELS, make_trials


@pytest.fixture
def saved(tmp_path):
    errpnet.fit(make_trials(40), "windowed_means").save(tmp_path / "model.ckpt")
    return tmp_path / "model.ckpt"


def rewrite(path, **changes):
    torch.save(torch.load(path, weights_only=True) | changes, path)


class Touches:
    def __reduce__(self):
        return pathlib.Path.touch, (pathlib.Path("ran"),)


def test_opening_a_checkpoint_runs_no_code(saved):
    rewrite(saved, extra=Touches())
    with pytest.raises(ErrpnetError, match="more than tensors"):
        errpnet.load_checkpoint(saved)
    assert not pathlib.Path("ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"name": "x", "kind": "pathlib.Path"}}, "no model of the kind"),
        ({"format_version": 99}, "format version 99.*Upgrade"),
        ({"format": "other"}, "not an errpnet checkpoint"),
        ({"state_dict": {}}, "damaged"),
    ],
)
def test_a_checkpoint_that_cannot_be_used_is_named(saved, changes, message):
    rewrite(saved, **changes)
    with pytest.raises(ErrpnetError, match=f"model.ckpt.*{message}"):
        errpnet.load_checkpoint(saved)


def test_a_truncated_file_and_a_folder_are_refused(saved):
    saved.write_bytes(saved.read_bytes()[:500])
    with pytest.raises(ErrpnetError, match="truncated"):
        errpnet.load_checkpoint(saved)
    with pytest.raises(ErrpnetError, match="folder that holds model.ckpt"):
        errpnet.load_checkpoint(saved.parent)


def test_channels_are_matched_by_name(saved):
    checkpoint, trials = errpnet.load_checkpoint(saved), make_trials(10, seed=1)
    turned = replace(trials, x=trials.x[:, ::-1].copy(), channels=CHANNELS[::-1])
    np.testing.assert_array_equal(checkpoint.p_error(turned), checkpoint.p_error(trials))


def test_trials_of_another_unit_or_window_are_refused(saved):
    checkpoint, trials = errpnet.load_checkpoint(saved), make_trials(10, seed=1)
    with pytest.raises(ErrpnetError, match="another unit"):
        checkpoint.p_error(replace(trials, x=1e3 * trials.x))
    with pytest.raises(ErrpnetError, match="takes 0 to 0.8 s"):
        checkpoint.p_error(make_trials(10, tmax=0.6))
