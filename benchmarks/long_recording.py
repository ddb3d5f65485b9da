"""Time and memory on a long recording, beside MNE: ``python -m benchmarks.long_recording``.

The recording is simulated noise in a BioSemi file: 30 minutes of 64 channels at 2,048 Hz, with
1,200 trials. Another holds as many trials in ten times the length, and needs 7.2 GB of disk. Each
measure has a process of its own, one thread and an empty cache. Windows cannot run this.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_RATE, _CHANNELS, _SECONDS, _TRIALS = 2048, 64, 1800, 1200
_STEPS_PER_MICROVOLT = 32
_CLASSES = ["data.error=2", "data.correct=1"]


class Cost(NamedTuple):
    """Seconds on the clock and of CPU, and the process's peak in bytes."""

    seconds: float
    cpu: float
    memory: float


def write_bdf(path: Path, seconds: int) -> None:
    import mne

    names = [*mne.channels.make_standard_montage("biosemi64").ch_names, "Status"]
    n, top = len(names), 2**23

    def field(width: int, eeg: object, status: object) -> str:
        return str(eeg).ljust(width) * _CHANNELS + str(status).ljust(width)

    header = f"{'':160}01.01.2610.00.00{256 * (n + 1):<8}{'24BIT':44}{seconds:<8}{1:<8}{n:<4}"
    header += "".join(name.ljust(16) for name in names) + field(80, "", "")
    header += field(8, "uV", "Boolean") + field(8, -top // _STEPS_PER_MICROVOLT, -top)
    header += field(8, top // _STEPS_PER_MICROVOLT, top - 1) + field(8, -top, -top)
    header += field(8, top - 1, top - 1) + field(80, "", "") + field(8, _RATE, _RATE)
    header += field(32, "", "")

    rng = np.random.default_rng(0)
    onsets = np.linspace(2 * _RATE, (seconds - 2) * _RATE, _TRIALS).astype(int)
    onsets -= onsets % 8  # errpnet moves an event to the nearest sample at 256 Hz; MNE does not
    codes = 1 + (rng.random(_TRIALS) < 0.25)
    noise = rng.normal(0, 50 * _STEPS_PER_MICROVOLT, 2**23).astype("<i4")
    offsets = rng.integers(-300_000, 300_000, (_CHANNELS, 1))  # as active electrodes have
    with path.open("wb") as file:
        file.write(b"\xffBIOSEMI" + header.encode())
        for second in range(seconds):
            record = np.zeros((n, _RATE), "<i4")
            starts = rng.integers(len(noise) - _RATE, size=_CHANNELS)
            record[:-1] = np.stack([noise[start : start + _RATE] for start in starts]) + offsets
            within = onsets - second * _RATE
            for trial in np.flatnonzero((within > -16) & (within < _RATE)):
                record[-1, max(within[trial], 0) : within[trial] + 16] = codes[trial]
            file.write(record.view(np.uint8).reshape(-1, 4)[:, :3].tobytes())


def with_errpnet(file: str, resample: int | None) -> Any:
    from errpnet import load_trials

    def work() -> Any:
        return load_trials(file, error=2, correct=1, preprocess={"resample": resample}).x

    return work


def with_mne(file: str, resample: int | None, method: str) -> Any:
    """``fir`` is MNE's default filter. ``iir`` is errpnet's, and gives the same trials."""
    import mne
    import scipy.signal  # noqa: F401  (MNE would import it while it is timed)

    def work() -> Any:
        mne.set_log_level("error")
        raw = mne.io.read_raw_bdf(file, preload=True)
        events = mne.find_events(raw)
        raw.filter(1, 40, method=method)
        window = {"tmin": 0, "tmax": 0.8 - 1.4 / _RATE, "baseline": (None, None)}
        decim = _RATE // (resample or _RATE)
        epochs = mne.Epochs(raw, events, picks="eeg", decim=decim, preload=True, **window)
        return epochs.get_data(copy=False)

    return work


def _in_child(side: str, file: str, resample: int | None, sample: str) -> None:
    work = with_errpnet(file, resample) if side == "errpnet" else with_mne(file, resample, side)
    began = time.perf_counter(), time.process_time()
    x = work()
    print(json.dumps([time.perf_counter() - began[0], time.process_time() - began[1]]))
    assert len(x) == _TRIALS
    np.save(sample, x[10::100])


def _process(words: list[str], home: Path) -> tuple[str, Cost]:
    """What a Python process prints, and all that it costs."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory(dir=home) as cache, tempfile.TemporaryFile("w+") as output:
        environment = os.environ | threads | {"ERRPNET_CACHE": cache, "ERRPNET_CACHE_GB": "5"}
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, *words], env=environment, stdout=output)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = status
        seconds = time.perf_counter() - began
        output.seek(0)
        printed = output.read()
    if status:
        raise RuntimeError(f"{' '.join(words)} failed: {printed}")
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return printed, Cost(seconds, usage.ru_utime + usage.ru_stime, memory)


def reading(side: str, file: Path, resample: int | None) -> tuple[Cost, Any]:
    """The cost of reading and epoching, imports aside, and some of the trials."""
    sample = file.with_name("sample.npy")
    arguments = json.dumps([side, str(file), resample, str(sample)])
    printed, cost = _process(["-m", __spec__.name, "--child", arguments], file.parent)
    return Cost(*json.loads(printed), cost.memory), np.load(sample)


def training(file: Path, resample: int | None) -> Cost:
    with tempfile.TemporaryDirectory(dir=file.parent) as folder:
        words = ["-m", "errpnet", "train", "model=toeplitz_lda", "trainer.workers=1", *_CLASSES]
        words += [f"data.path={file}", f"preprocess.resample={resample or 'null'}"]
        words += [f"out={folder}/run", f"checkpoint_dir={folder}/checkpoints"]
        return _process(words, file.parent)[1]


def _compare_reading(file: Path, resample: int | None, rounds: int) -> None:
    sides = ("errpnet", "iir", "fir")
    runs = [{side: reading(side, file, resample) for side in sides} for _ in range(rounds)]
    ours, *theirs = (Cost(*np.median([run[side][0] for run in runs], axis=0)) for side in sides)
    x, expected = runs[0]["errpnet"][1], runs[0]["iir"][1]
    # MNE takes the baseline before it decimates, so the trials' means are set aside.
    difference = np.abs(x - expected + expected.mean(axis=-1, keepdims=True)).max() / x.std()
    assert difference < 1e-4, difference
    for name, peer in zip(("the same filter", "its default filter"), theirs, strict=True):
        print(
            f"| {resample or _RATE} Hz | MNE, {name} | **{peer.seconds / ours.seconds:.2f}×** "
            f"({peer.cpu / ours.cpu:.2f}× in CPU time) | {peer.seconds:.1f} / {ours.seconds:.1f} s "
            f"| {peer.memory / 1e9:.2f} / {ours.memory / 1e9:.2f} GB |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--longer", type=int, default=10, help="times the length; 0 leaves it out")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        _in_child(*json.loads(arguments.child))
        return
    with tempfile.TemporaryDirectory(prefix="errpnet-") as home:
        file = Path(home, "S01.bdf")
        write_bdf(file, _SECONDS)
        print("| Trials at | Peer | Speed | Peer / errpnet | Peak memory |\n" + "|---" * 5 + "|")
        for resample in (None, 256):
            _compare_reading(file, resample, arguments.rounds)
        print("\n| `errpnet train` at | Minutes | Peak memory | CPU time |\n" + "|---" * 4 + "|")
        for seconds in filter(None, (_SECONDS, arguments.longer * _SECONDS)):
            write_bdf(file, seconds)
            for resample in (None, 256):
                cost = training(file, resample)
                print(
                    f"| {resample or _RATE} Hz | {seconds // 60} | **{cost.memory / 1e9:.2f} GB** "
                    f"| {cost.cpu:.0f} s |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
