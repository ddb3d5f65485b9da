"""Small files to train on, for the tests of whole runs."""

from pathlib import Path

import pandas as pd

from tests.helpers import make_epochs

NETWORK = ("model=convnet", "model.training.steps=6", "model.filters=[4,4]")


def write_subjects(count=2, folder="eeg", seed=0):
    """Write a file for each subject, and give the settings of a quick run on them."""
    Path(folder).mkdir(exist_ok=True)
    for index in range(count):
        file = Path(folder) / f"S0{index + 1}_Sess01-epo.fif"
        make_epochs(45, erp=0.7, seed=seed + index).save(file, overwrite=True, verbose="error")
    data = f"data.path={folder}", "data.error=bad", "data.correct=good"
    return (*data, "cv.folds=3", "trainer.workers=1", "trainer.device=cpu", "report=false")


def predictions(folder):
    return pd.read_csv(Path(folder) / "predictions.csv")
