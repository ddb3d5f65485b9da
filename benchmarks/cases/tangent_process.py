"""``errpnet train model=tangent_space`` from start to exit, against a script of the same method."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks import arithmetic
from benchmarks.cases.tang_fold import TOLERANCE, same_probabilities
from benchmarks.harness import Case, real_data
from benchmarks.pyriemann_study import read
from benchmarks.release import python

SUBJECTS = ("S02", "S06", "S11", "S13")


def our_study(data: Path, subjects: tuple[str, ...], device: torch.device) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as out:
        python(
            *("-m", "errpnet", "train", "model=tangent_space", f"trainer.device={device}"),
            *("data=files", f"data.path={data}", "data.error=bad", "data.correct=good"),
            f"data.subjects=[{','.join(subjects)}]",
            *("preprocess.highpass=null", "preprocess.lowpass=null", "preprocess.tmax=0.6"),
            *("cv=within_subject", "cv.folds=5", "cv.shuffle=false"),
            *(f"out={out}/run", f"checkpoint_dir={out}/models"),
        )
        return pd.read_csv(f"{out}/run/predictions.csv").sort_values("subject", kind="stable")


def peer_study(data: Path, subjects: tuple[str, ...], method: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as out:
        python("-m", "benchmarks.pyriemann_study", data, out, method, TOLERANCE, *subjects)
        return np.concatenate([np.load(file) for file in sorted(Path(out).glob("*.npy"))])


def operations(data: Path, subjects: tuple[str, ...]) -> float:
    """Five folds and the saved model of each subject, with two prototypes of rank 8."""
    shapes = [read(data, subject)[0].shape for subject in subjects]
    return sum(6 * arithmetic.tangent_fit(n, 16 + rows, rows, times) for n, rows, times in shapes)


def case(device: torch.device) -> Case:
    data = real_data("ner2015")
    return Case(
        "`tangent_space` on four subjects of `ner2015`, whole process; float32",
        "a pyRiemann script with the same low-rank prototypes, a fit on each core; "
        "float64, the mean to the same tolerance",
        lambda: our_study(data, SUBJECTS, device)["p_error"].to_numpy(),
        lambda: peer_study(data, SUBJECTS, "low_rank"),
        same_probabilities,
        operations(data, SUBJECTS),
    )
