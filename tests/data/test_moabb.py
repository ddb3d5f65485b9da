"""MOABB's own readers, on files and recordings that the tests build. Nothing is downloaded."""

import sys

import numpy as np
import pytest

from errpnet import api
from errpnet.config import group_config
from errpnet.data.catalog import open_dataset
from errpnet.data.datasets import moabb as reader
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import CODES, RATE, SAMPLES

pytestmark = pytest.mark.slow


@pytest.fixture
def datasets(tmp_path, monkeypatch):
    for name in ("MNE_DATA", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    module = pytest.importorskip("moabb.datasets")
    monkeypatch.setattr(module.base.BaseDataset, "_prefetch_nemar_sourcedata", lambda *_: None)
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("It went online."))
    reader._runs_of.cache_clear()
    return module


def opened(name, **settings):
    return open_dataset(group_config("data", name, settings))


def test_bnci_through_moabb_is_bnci(datasets, monkeypatch):
    for day in (1, 2):
        w.write_bnci(f"Subject02_s{day}.mat")
    monkeypatch.setattr(datasets.bnci.bnci_2015, "data_path", lambda url, *_: [url.split("/")[-1]])
    theirs = opened("moabb", dataset="BNCI2015_013", subjects=2).sources
    ours = opened("bnci2015_013", path=".").sources
    assert [(s.session, s.run) for s in theirs] == [(s.session, s.run) for s in ours]
    one, other = theirs[13].load(), ours[13].load()
    np.testing.assert_allclose(one.signals, other.signals)
    trials = other.events[other.events["event"] != "4"]
    for column in ("sample", "event"):
        assert one.events[column].tolist() == trials[column].tolist()


@pytest.mark.parametrize(
    ("name", "error", "correct"),
    [("ErpCore2021_ERN", None, None), ("ErpCore2021_P3", "NonTarget", "Target")],
)
def test_events_keep_their_times_and_only_error_sets_are_renamed(
    datasets, monkeypatch, name, error, correct
):
    data = w.raw(labels=np.where(CODES == 2, "NonTarget", "Target"))
    monkeypatch.setattr(
        getattr(datasets, name), "_get_single_subject_data", lambda *_: {"0": {"0": data}}
    )
    settings = {"name": "moabb", "dataset": name, "subjects": 3}
    trials = api.load_trials(settings, error=error, correct=correct, preprocess={"tmax": 0.6})
    assert trials.y.tolist() == [*CODES - 1]
    np.testing.assert_allclose(trials.meta["onset"], SAMPLES / RATE)


def test_an_unknown_data_set(datasets):
    with pytest.raises(ErrpnetError, match="no data set 'Errors'.*BNCI2015_013"):
        opened("moabb", dataset="Errors")


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "moabb.datasets", None)
    with pytest.raises(ErrpnetError, match=r"pip install 'errpnet\[moabb\]'"):
        opened("moabb", dataset="BNCI2015_013")
