"""How a run's time and memory grow with its data: ``python -m benchmarks.growth [MODEL ...]``.

Each cell is a five-fold cross-validation of one subject, on one thread, in a forked process of its
own. The trials are simulated noise: time and memory depend on their shape, and hardly on more.
"""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import errpnet
from benchmarks.harness import machine, timed
from errpnet.data.trials import Trials
from errpnet.messages import log
from errpnet.models.base import wanted_margin
from errpnet.preprocess.settings import Preprocessing

MODELS = ("windowed_means", "toeplitz_lda", "tangent_space", "convnet", "fusion")
SIZES = ((200, 64), (2000, 64), (200, 256))  # trials and channels
SFREQ, SECONDS, FOLDS = 100.0, 0.8, 5


def noise(n: int, channels: int, margin: int = 0) -> Trials:
    """Trials with correlated channels, a falling spectrum, and one error in five."""
    rng = np.random.default_rng(0)
    shape = n, channels, round(SECONDS * SFREQ) + 2 * margin
    white = rng.standard_normal(shape, np.float32)
    mixing = np.eye(channels) + rng.normal(0, 0.5 / channels**0.5, (channels, channels))
    x = 1e-5 * mixing.astype(np.float32) @ (white + 0.3 * white.cumsum(-1))
    y = (rng.permutation(n) < n // 5).astype(np.int64)
    names = [f"E{index + 1}" for index in range(channels)]
    meta = pd.DataFrame(
        {"subject": "S01", "session": "1", "run": "1", "trial": np.arange(n), "onset": np.nan}
        | {"source": "noise", "event": np.where(y, "error", "correct"), "code": ""}
    )
    settings = Preprocessing(0.0, SECONDS, resample=SFREQ, channels=names, inputs=names)
    return Trials(x, y, meta, tuple(names), SFREQ, 0.0, margin, preprocessing=settings.to_config())


def measure(name: str, n: int, channels: int) -> tuple[float, int]:
    """The CPU seconds of one study, and the most bytes that it holds, its trials included."""
    model, cv = errpnet.build_model(name), {"name": "within_subject", "folds": FOLDS}
    trials = noise(n, channels, round(SFREQ * wanted_margin(model)))
    started = time.process_time()
    added = timed(lambda: errpnet.cross_validate(trials, model, cv, trainer={"device": "cpu"}))[2]
    return time.process_time() - started, added + trials.x.nbytes


def main(models: list[str]) -> None:
    log.disabled = True
    # What is done once in a process is done here, and so is in no cell.
    errpnet.cross_validate(noise(40, 4), "dummy", {"name": "within_subject", "folds": 2})
    errpnet.fit(noise(40, 4), errpnet.build_model("convnet", training={"steps": 2}))
    errpnet.fit(noise(80, 32), "tangent_space")
    print(f"{machine()}. CPU seconds and peak MB, with their ratios to the first column.\n")
    titles = (f"{n:,} trials, {channels} channels" for n, channels in SIZES)
    print(f"| Model | {' | '.join(titles)} |\n{'|---' * (1 + len(SIZES))}|", flush=True)
    for name in models:
        cells = []
        for size in SIZES:
            with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
                cells.append(pool.submit(measure, name, *size).result())
        (seconds, memory), *larger = cells
        row = [f"`{name}`", f"{seconds:.1f} s, {memory / 1e6:.0f} MB"] + [
            f"{s:.1f} s ({s / seconds:.1f}×), {m / 1e6:.0f} MB ({m / memory:.1f}×)"
            for s, m in larger
        ]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(MODELS))
