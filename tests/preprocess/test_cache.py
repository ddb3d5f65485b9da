import multiprocessing
import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import errpnet
from errpnet.messages import ErrpnetError, notify
from errpnet.preprocess import cleaning, prepare
from errpnet.preprocess.cache import cached
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.storage import cache_dir
from tests.data import lab_logs as lab
from tests.helpers import make_epochs, make_trials


def entries():
    return sorted((cache_dir() / "prepared").glob("*"))


def counted(monkeypatch, module, name):
    calls, work = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(name) or work(*args))
    return calls


@pytest.fixture
def reads(monkeypatch):
    """Grows by one for each recording that is filtered, rather than taken from the cache."""
    save("S01-epo.fif")
    return counted(monkeypatch, prepare, "filter_and_cut")


def save(path, seed=0):
    epochs = make_epochs(20, seed=seed)
    epochs.metadata = pd.DataFrame({"size": [np.nan, *range(19)], "side": ["left", "é"] * 10})
    epochs.save(path, overwrite=True, verbose="error")


def load(path="S01-epo.fif", error="bad", correct="good", **settings):
    return errpnet.load_trials(str(path), error=error, correct=correct, preprocess=settings)


def assert_same(a, b):
    assert_array_equal(a.x, b.x, strict=True)
    assert_array_equal(a.y, b.y, strict=True)
    pd.testing.assert_frame_equal(a.meta, b.meta)
    for name in ("channels", "sfreq", "tmin", "positions", "preprocessing"):
        assert getattr(a, name) == getattr(b, name)


def test_a_hit_gives_the_same_trials_and_notes(reads, caplog):
    first, notes = load(), caplog.messages
    caplog.clear()
    assert_same(load(), first)
    assert len(reads) == 1
    assert notes and caplog.messages == notes


def test_a_copy_in_another_folder_hits(reads, tmp_path):
    load()
    (tmp_path / "copy").mkdir()
    load(shutil.copy("S01-epo.fif", tmp_path / "copy"))
    assert len(reads) == 1


def test_other_content_settings_or_labels_miss(reads):
    first, status = load(), os.stat("S01-epo.fif")  # noqa: PTH116
    assert not np.array_equal(load(lowpass=20).x, first.x)
    assert_array_equal(load(error="good", correct="bad").y, 1 - first.y)
    save("S01-epo.fif", seed=1)
    os.utime("S01-epo.fif", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert not np.array_equal(load().x, first.x)
    assert len(reads) == 4


def test_each_table_beside_a_recording_counts():
    data = {"path": lab.save(lab.raw()), "at": "go", "markers": "hit"}
    for lag, hits in [(0, lab.CORRECT), (0, 1 - lab.CORRECT), (7, 1 - lab.CORRECT)]:
        lab.write("S01_events.csv", sample=lab.STIMULI + lag, trial_type="go")
        lab.write("S01_log.csv", hit=hits, side="left")
        found = errpnet.load_trials(data, error=0, correct=1)
        assert_array_equal(found.y, 1 - hits)
        assert_array_equal(found.meta["onset"], (lab.STIMULI + lag) / lab.RATE)


def test_another_subject_gets_other_rows_of_a_shared_log():
    file = lab.record((lab.STIMULI, "go"), path="1_2_raw.fif")
    hits = np.r_[lab.CORRECT, 1 - lab.CORRECT]
    lab.write("study.csv", subject=np.repeat([1, 2], lab.N), hit=hits)
    for pattern, own in zip(["{subject}_{run}", "{run}_{subject}"], np.split(hits, 2), strict=True):
        data = {"path": file, "pattern": pattern, "log": "study.csv", "markers": "hit"}
        assert_array_equal(errpnet.load_trials(data, error=0, correct=1).y, 1 - own)


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:5000] + bytes([content[5000] ^ 1]) + content[5001:],
    ],
    ids=["empty", "truncated", "one bit"],
)
def test_a_damaged_entry_is_rebuilt(reads, damage):
    first = load()
    (entry,) = entries()
    entry.write_bytes(damage(entry.read_bytes()))
    assert_same(load(), first)
    assert_same(load(), first)
    assert len(reads) == 2


def test_an_entry_under_anothers_name_is_not_believed(reads):
    first = load()
    (entry,) = entries()
    load(lowpass=20)
    (other,) = set(entries()) - {entry}
    other.replace(entry)
    assert_same(load(), first)


def test_a_size_of_zero_turns_the_cache_off(reads, monkeypatch):
    load()
    before = entries()
    monkeypatch.setenv("ERRPNET_CACHE_GB", "0")
    load()
    load(lowpass=20)
    assert len(reads) == 3 and entries() == before
    monkeypatch.setenv("ERRPNET_CACHE_GB", "lots")
    with pytest.raises(ErrpnetError, match="ERRPNET_CACHE_GB=lots cannot be used"):
        load()


def test_a_cache_that_cannot_be_written_costs_only_time(reads, monkeypatch):
    monkeypatch.setenv("ERRPNET_CACHE", "S01-epo.fif")
    assert_same(load(), load())
    assert len(reads) == 2


def ramp(key, made=None):
    def make():
        notify(f"Made {key}.")
        if made is not None:
            made.append(key)
        return key + np.arange(12_500.0)  # 0.1 MB

    return cached(lambda: [key], make, lambda x: (None, {"x": x}), lambda _, arrays: arrays["x"])


def test_the_entry_used_longest_ago_goes_first(monkeypatch):
    monkeypatch.setenv("ERRPNET_CACHE_GB", "0.00025")
    made = []
    for key in (1, 2, 1, 3, 1, 2):
        ramp(key, made)
        for entry in entries():  # a second passes, whatever the clock's resolution
            os.utime(entry, (entry.stat().st_mtime - 1,) * 2)
    assert made == [1, 2, 3, 2] and len(entries()) == 2


def job(start):
    start.wait()
    for key in [0, 1, 2, 3] * 10:
        assert_array_equal(ramp(key), key + np.arange(12_500.0))


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_parallel_jobs_write_read_and_evict_the_same_entries(monkeypatch):
    monkeypatch.setenv("ERRPNET_CACHE_GB", "0.00035")
    context = multiprocessing.get_context("fork")
    start = context.Barrier(4)
    jobs = [context.Process(target=job, args=(start,)) for _ in range(4)]
    for one in jobs:
        one.start()
    for one in jobs:
        one.join()
    assert [one.exitcode for one in jobs] == [0] * 4
    assert 0 < len(entries()) <= 3 and not any(path.name[0] == "." for path in entries())


def test_fitted_cleaning_is_cached_by_trials_settings_and_seed(monkeypatch):
    fits, trials = counted(monkeypatch, cleaning, "fit_steps"), make_trials(30)
    config = {"bad_channels": True, "ica": "adjust"}
    first, cleaned = Cleaning.fit(CleaningSettings.parse(config), trials, 0)
    again, same = Cleaning.fit(CleaningSettings.parse(config), replace(trials, y=1 - trials.y), 0)
    assert len(fits) == 1
    assert_array_equal(same.x, cleaned.x)
    assert [step.found for step in again.steps] == [step.found for step in first.steps]
    Cleaning.fit(CleaningSettings.parse(config), trials[1:], 0)
    Cleaning.fit(CleaningSettings.parse(config), trials, 1)
    Cleaning.fit(CleaningSettings.parse(config | {"ica_components": 5}), trials, 0)
    assert len(fits) == 4
