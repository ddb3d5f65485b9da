"""What the cache saves, and how a run grows: ``python -m benchmarks.preparation``.

The recordings are simulated and written as FIF files, so that reading them counts. Everything runs
on one thread, with a cache of its own in a temporary folder.
"""

import contextlib
import importlib
import io
import logging
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import mne
import numpy as np
import psutil
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from benchmarks.harness import ROUNDS, machine, timed
from errpnet import api, cli
from errpnet.config import group_config
from errpnet.data.catalog import open_dataset
from errpnet.messages import log
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.settings import Preprocessing

_PRESETS = ("mayor_torres_2018", "mousavi_2019", "tang_2021", "corbin_2019")
_FOLDS, _FEW, _MANY = 5, 2, 20
_DATA = {"n_sessions": 1, "n_runs": 1, "n_trials": 120, "channels": "biosemi32"}
# Loaded before any timing, so that a first run is not charged for them.
_LIBRARIES = ("meegkit", "picard", "pyprep", "errpnet.workflows.training")


def write_recordings(folder: Path) -> list[Path]:
    dataset = open_dataset(group_config("data", "simulated", _DATA | {"n_subjects": _MANY}))
    folder.mkdir()
    for source in dataset.sources:
        recording = source.load()
        kinds = ["eog" if name in recording.eog else "eeg" for name in recording.channels]
        info = mne.create_info(list(recording.channels), recording.sfreq, kinds)
        raw = mne.io.RawArray(recording.signals[0], info, verbose="error")
        onsets, names = recording.events["sample"] / recording.sfreq, recording.events["event"]
        raw.set_annotations(mne.Annotations(onsets, 0, names.tolist()))
        raw.save(folder / f"{source.subject}_raw.fif", verbose="error")
    return sorted(folder.iterdir())


def prepare(file: Path, preset: str) -> list[np.ndarray]:
    """All that a run does before its decoder: read, filter, cut, and clean for each fold."""
    trials = api.load_trials(file, error="error", correct="correct", preprocess=preset)
    settings = Preprocessing.of(trials).cleaning
    cleaned = []
    for seed, (train, test) in enumerate(KFold(_FOLDS).split(trials.y)):
        cleaning, training = Cleaning.fit(settings, trials[train], seed)
        cleaned += [training.x, cleaning.apply(trials[test]).x]
    return cleaned


def train(folder: Path, n_subjects: int) -> np.ndarray:
    """A whole run's seconds, CPU seconds, peak bytes, and the part of those that the run added."""
    _start()
    os.environ["ERRPNET_CACHE_GB"] = "0"
    out = Path(tempfile.mkdtemp(dir=folder.parent), "run")
    subjects = ",".join(f"S{number + 1:02}" for number in range(n_subjects))
    words = ["train", "model=windowed_means", "preprocess=tang_2021", "trainer.workers=1"]
    words += ["data=files", f"data.path={folder}", f"data.subjects=[{subjects}]"]
    words += ["data.error=error", "data.correct=correct", "cv=within_subject", "cv.folds=3"]
    words += ["trainer.threads=1", f"out={out}", f"checkpoint_dir={out / 'checkpoints'}"]
    before = psutil.Process().memory_info().rss
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        cpu = time.process_time()
        status, seconds, added = timed(partial(cli.main, words))
    if status:
        raise RuntimeError(printed.getvalue())
    return np.array([seconds, time.process_time() - cpu, before + added, added])


def _start() -> None:
    for name in _LIBRARIES:
        importlib.import_module(name)
    threadpool_limits(1)
    log.setLevel(logging.ERROR)


def _clocked(work: Callable[[], list[np.ndarray]]) -> tuple[list[np.ndarray], np.ndarray]:
    began = np.array([time.perf_counter(), time.process_time()])
    return work(), np.array([time.perf_counter(), time.process_time()]) - began


def _row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _ratio(larger: np.ndarray, smaller: np.ndarray, decimals: int = 1) -> str:
    """The median and the range of the rounds' ratios."""
    low, middle, high = (f"{v:.{decimals}f}" for v in np.quantile(larger / smaller, [0, 0.5, 1]))
    return f"**{middle}×** ({low}–{high})"


def _time_row(what: str, longer: np.ndarray, shorter: np.ndarray) -> None:
    """Each array has a row for each round, which starts with its seconds and CPU seconds."""
    cpu = np.median(longer[:, 1] / shorter[:, 1])
    ratio = f"{_ratio(longer[:, 0], shorter[:, 0])}; {cpu:.1f}× in CPU time"
    _row(what, ratio, f"{np.median(longer[:, 0]):.3g} / {np.median(shorter[:, 0]):.3g} s")


def _first_and_second(file: Path, preset: str) -> np.ndarray:
    """The clocks of `prepare` with an empty cache, and then with the cache that it left."""
    with tempfile.TemporaryDirectory(dir=file.parents[1]) as cache:
        os.environ["ERRPNET_CACHE"] = cache
        (first, cold), (second, warm) = (_clocked(partial(prepare, file, preset)) for _ in range(2))
    assert all(map(np.array_equal, first, second)), "the cache changed the trials"
    return np.stack([cold, warm])


def main() -> int:
    _start()
    print(f"{machine()}; one thread. A subject is 120 simulated trials of 32 channels.\n")
    _row("Measure", "Ratio (range)", "Values")
    print("|---" * 3 + "|")
    with tempfile.TemporaryDirectory(prefix="errpnet-") as home:
        os.environ |= {"ERRPNET_CACHE": str(Path(home, "cache")), "ERRPNET_CACHE_GB": "5"}
        files = write_recordings(Path(home, "data"))
        for preset in _PRESETS:
            # Here and below, the first round is the warm-up.
            rounds = np.stack([_first_and_second(files[0], preset) for _ in range(1 + ROUNDS)])
            what = f"Preparing {_FOLDS} folds of `{preset}`, first / second run"
            _time_row(what, rounds[1:, 0], rounds[1:, 1])

        # Each run has a new process, so that none inherits another's memory.
        spawn = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
            sizes = (_FEW, *(_FEW, _MANY) * ROUNDS)
            runs = np.stack(list(pool.map(partial(train, files[0].parent), sizes)))
    few, many = runs[1::2], runs[2::2]
    _time_row(f"A whole run with ICA, {_MANY} / {_FEW} subjects", many, few)
    for what, at in (("Its peak memory", 2), ("The same, less imports", 3)):
        values = f"{np.median(many[:, at]) / 1e6:.0f} / {np.median(few[:, at]) / 1e6:.0f} MB"
        _row(what, _ratio(many[:, at], few[:, at], 2), values)
    return 0


if __name__ == "__main__":
    sys.exit(main())
