"""Time the online detector on simulated EEG: ``python -m benchmarks.realtime [clock=cpu]``.

A window's time is that of a whole push, with its filtering, resampling and rule, over the windows
that it scored. Its limit is the arithmetic that it needs, at the rate of a large matrix product.
``clock=cpu`` suits a computer that is busy otherwise.
"""

import sys
import time
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import psutil

import errpnet
from benchmarks.arithmetic import product_rate
from benchmarks.harness import ROUNDS, machine
from benchmarks.window_arithmetic import per_window
from errpnet.config import group_config
from errpnet.data.catalog import open_dataset
from errpnet.data.recording import Recording
from errpnet.processes import limited_threads

Clock = Callable[[], float]

_SFREQ, _RATE = 512, 32
_CLOCKS = {"clock=wall": time.perf_counter, "clock=cpu": time.process_time}
# The model, its channels, the samples in a chunk, and the minutes of signal in each round. Chunks
# of 16 samples make one window each.
_CASES = (
    ("cca_qda", 16, 16, 3),
    ("cca_qda", 16, 128, 20),
    ("convnet", 64, 16, 3),
    ("tangent_space", 64, 16, 3),
    ("fusion", 64, 16, 3),
)
_COLUMNS = (
    *("Model", "Channels", "Chunk, samples", "Signal, min", "Times real time (range)"),
    *("Median per window, ms", "99th percentile, ms", "Limit, ms"),
    "Memory added after the first minute, MB",
)


def prepare(model: str, n_channels: int) -> tuple[errpnet.Checkpoint, Recording]:
    """A checkpoint trained on two simulated runs, and a third run."""
    data = {"channels": f"biosemi{n_channels}", "sfreq": _SFREQ, "n_subjects": 1, "n_sessions": 1}
    trials = errpnet.load_trials(
        {"name": "simulated", "n_runs": 2, **data}, preprocess="corbin_2019", model=model
    )
    checkpoint = errpnet.fit(trials, model, trainer={"device": "cpu"})
    new = open_dataset(group_config("data", "simulated", {"n_runs": 3, **data})).sources[-1].load()
    return checkpoint, new


def chunks(signal: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """The signal forwards and backwards for ever, so that it has no jump."""
    loop = np.concatenate([signal, signal[:, ::-1]], axis=1)
    while True:
        for low in range(0, loop.shape[1] - size + 1, size):
            yield loop[:, low : low + size]


def play(
    detector: errpnet.Detector, signal: np.ndarray, size: int, minutes: int, clock: Clock
) -> tuple[np.ndarray, int]:
    """One stream of `ROUNDS` rounds, after a minute that warms up.

    Returns:
        The seconds per window of each push ``(rounds, pushes)``, and the bytes added after that
        minute.
    """
    process = psutil.Process()
    per_minute = 60 * _SFREQ // size
    seconds, windows = np.full((2, (1 + ROUNDS * minutes) * per_minute), np.nan)
    memory = []
    for index, chunk in enumerate(islice(chunks(signal, size), len(seconds))):
        stamps = (index * size + np.arange(size)) / _SFREQ
        began = clock()
        detector.push(chunk, stamps)
        seconds[index], windows[index] = clock() - began, len(detector.windows)
        if (index + 1) % per_minute == 0:
            memory.append(process.memory_info().rss)
    seconds, windows = (values[per_minute:].reshape(ROUNDS, -1) for values in (seconds, windows))
    assert (windows == size * _RATE / _SFREQ).all(), "some windows were not scored"
    return seconds / windows, max(memory) - memory[0]


def cells(model: str, n_channels: int, size: int, minutes: int, clock: Clock) -> tuple[str, ...]:
    """Measure a case, for its row of the table."""
    checkpoint, new = prepare(model, n_channels)
    rule = {"threshold": 0.9, "count": 5, "rate": _RATE}
    detector = errpnet.Detector(checkpoint, new.channels, _SFREQ, **rule)
    seconds, memory = play(detector, new.signals[0], size, minutes, clock)
    speeds = 1 / _RATE / seconds.mean(axis=1)
    median, p99 = 1e3 * np.percentile(seconds, [50, 99])
    operations = per_window(checkpoint, _SFREQ, _RATE)
    return (
        *(f"`{model}`", str(n_channels), str(size), f"{ROUNDS} × {minutes}"),
        f"**{np.median(speeds):.0f}×** ({speeds.min():.0f}–{speeds.max():.0f})",
        *(f"{median:.3f}", f"{p99:.3f}"),
        f"{_short(1e3 * operations / product_rate())} ({_short(operations / 1e6)} MFLOP)",
        f"{memory / 1e6:.1f}",
    )


def _short(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def main(words: list[str]) -> int:
    if len(words) > 1 or set(words) - set(_CLOCKS):
        print(f"Give one of {', '.join(_CLOCKS)}, or nothing.", file=sys.stderr)
        return 2
    clock = words[0] if words else "clock=wall"
    print(
        f"{machine()}; one thread; {clock}. Simulated EEG at {_SFREQ} Hz. A matrix product reaches "
        f"{product_rate() / 1e9:.0f} GFLOP/s in float32.\n"
    )
    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|", flush=True)
    with limited_threads(1):
        for case in _CASES:
            print(f"| {' | '.join(cells(*case, _CLOCKS[clock]))} |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
