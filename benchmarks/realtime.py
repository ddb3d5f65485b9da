"""Time the online detector on simulated EEG: ``python -m benchmarks.realtime [clock=cpu]``.

A window's time is that of a whole push, with its filtering, resampling and rule, over the windows
that it scored. ``clock=cpu`` suits a computer that is busy otherwise.
"""

import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
import psutil

import errpnet
from benchmarks.harness import machine
from errpnet.config import group_config
from errpnet.data.catalog import open_dataset
from errpnet.processes import limited_threads

Clock = Callable[[], float]

_SFREQ, _RATE = 512, 32
_CLOCKS = {"clock=wall": time.perf_counter, "clock=cpu": time.process_time}
# The model, its channels, the samples in a chunk, the minutes of signal, and how many times real
# time it must reach. Chunks of 16 samples make one window each.
_CASES = (
    ("cca_qda", 16, 16, 3, 30),
    ("cca_qda", 16, 128, 60, 30),
    ("convnet", 64, 16, 2, 1),
    ("tangent_space", 64, 16, 2, 1),
    ("fusion", 64, 16, 2, 1),
)
_HEADER = (
    "| Model | Channels | Chunk, samples | Signal, min | Target | Times real time "
    "| Median per window, ms | 99th percentile, ms | Memory added after the first minute, MB |"
)


def prepare(model: str, n_channels: int) -> tuple[errpnet.Detector, np.ndarray]:
    """A detector trained on two simulated runs, and a third run."""
    data = {"channels": f"biosemi{n_channels}", "sfreq": _SFREQ, "n_subjects": 1, "n_sessions": 1}
    trials = errpnet.load_trials(
        {"name": "simulated", "n_runs": 2, **data}, preprocess="corbin_2019", model=model
    )
    checkpoint = errpnet.fit(trials, model, trainer={"device": "cpu"})
    new = open_dataset(group_config("data", "simulated", {"n_runs": 3, **data})).sources[-1].load()
    rule = {"threshold": 0.9, "count": 5, "rate": _RATE}
    return errpnet.Detector(checkpoint, new.channels, _SFREQ, **rule), new.signals[0]


def chunks(signal: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """The signal forwards and backwards for ever, so that it has no jump."""
    loop = np.concatenate([signal, signal[:, ::-1]], axis=1)
    while True:
        for low in range(0, loop.shape[1] - size + 1, size):
            yield loop[:, low : low + size]


def play(
    detector: errpnet.Detector, pieces: Iterator[np.ndarray], minutes: int, clock: Clock
) -> tuple[np.ndarray, int]:
    """The seconds per window of each push that scored any, and the bytes added after a minute."""
    seconds = np.full(60 * _RATE * minutes, np.nan)
    process = psutil.Process()
    memory = []
    done = 0
    for index, chunk in enumerate(pieces):
        stamps = (done + np.arange(chunk.shape[1])) / _SFREQ
        began = clock()
        detector.push(chunk, stamps)
        if detector.windows:
            seconds[index] = (clock() - began) / len(detector.windows)
        done += chunk.shape[1]
        if done % (60 * _SFREQ) == 0:
            memory.append(process.memory_info().rss)
        if len(memory) == minutes:
            break
    return seconds[~np.isnan(seconds)], max(memory) - memory[0]


def main(words: list[str]) -> int:
    if len(words) > 1 or set(words) - set(_CLOCKS):
        print(f"Give one of {', '.join(_CLOCKS)}, or nothing.", file=sys.stderr)
        return 2
    clock = words[0] if words else "clock=wall"
    print(f"{machine()}; one thread; {clock}. Simulated EEG at {_SFREQ} Hz.\n")
    print(f"{_HEADER}\n{'|---' * 9}|", flush=True)
    with limited_threads(1):
        for model, n_channels, size, minutes, target in _CASES:
            detector, signal = prepare(model, n_channels)
            seconds, memory = play(detector, chunks(signal, size), minutes, _CLOCKS[clock])
            median, p99 = 1e3 * np.percentile(seconds, [50, 99])
            print(
                f"| `{model}` | {n_channels} | {size} | {minutes} | {target}× "
                f"| **{1 / _RATE / seconds.mean():.1f}×** | {median:.2f} | {p99:.2f} "
                f"| {memory / 1e6:.1f} |",
                flush=True,
            )
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
