"""``errpnet train model=tangent_space`` from start to exit, against a script of the same method."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks.cases.tang_fold import same_probabilities
from benchmarks.harness import Case, real_data

SUBJECTS = ("S02", "S06", "S11", "S13")


def our_study(data: Path, device: torch.device) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as out:
        _python(
            *("-m", "errpnet", "train", "model=tangent_space", f"trainer.device={device}"),
            *("data=files", f"data.path={data}", "data.error=bad", "data.correct=good"),
            f"data.subjects=[{','.join(SUBJECTS)}]",
            *("preprocess.highpass=null", "preprocess.lowpass=null", "preprocess.tmax=0.6"),
            *("cv=within_subject", "cv.folds=5", "cv.shuffle=false"),
            *(f"out={out}/run", f"checkpoint_dir={out}/models"),
        )
        return pd.read_csv(f"{out}/run/predictions.csv").sort_values("subject", kind="stable")


def peer_study(data: Path, method: str, folds: int) -> np.ndarray:
    with tempfile.TemporaryDirectory() as out:
        _python("-m", "benchmarks.pyriemann_study", data, out, method, folds, *SUBJECTS)
        return np.concatenate([np.load(file) for file in sorted(Path(out).glob("*.npy"))])


def case(device: torch.device) -> Case:
    data = real_data("ner2015")
    return Case(
        "`tangent_space` on four subjects of `ner2015`, whole process",
        "a pyRiemann script with the same low-rank prototypes, a fit on each core",
        5,
        lambda: our_study(data, device)["p_error"].to_numpy(),
        lambda: peer_study(data, "low_rank", 5),
        same_probabilities,
        rounds=2,
        warm_up=False,
    )


def _python(*words: object) -> None:
    done = subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stdout + done.stderr)
