"""Telling the user that a checkpoint is scored on trials that it was trained on."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.dataset import Dataset
from errpnet.data.trials import TRIAL_KEY, Trials
from errpnet.messages import ErrpnetError, collect_notes, counted
from errpnet.models.fingerprints import magnitudes
from errpnet.preprocess.prepare import prepare_trials
from errpnet.preprocess.settings import Preprocessing
from errpnet.training.checkpoint import Checkpoint


def trained_on(
    checkpoint: Checkpoint, dataset: Dataset, trials: Trials | None = None
) -> NDArray[np.bool_]:
    """Which of a data set's trials the checkpoint, or the one that it started from, learned from.

    ``trials`` are the data set's after the checkpoint's preprocessing, if they are at hand. Without
    them the result is empty where no trial can be cut, or the checkpoint has no fingerprints.
    """
    sets = checkpoint.decoder.trial_fingerprints.sets()
    if trials is None and sets:
        trials = _prepared(dataset, checkpoint.preprocessing)
    if trials is None or not len(trials):
        return np.zeros(0, dtype=bool)
    ids = pd.MultiIndex.from_frame(trials.meta[TRIAL_KEY])
    found = np.zeros(len(trials), dtype=bool)
    for known in sets:
        # Pretraining may have had other channels, and so another average reference.
        steps = Preprocessing(**known.preprocessing)
        alike = trials if steps == checkpoint.preprocessing else _prepared(dataset, steps)
        if alike is not None and len(alike):
            held = known.holds(magnitudes([alike.x[..., alike.window]], alike.sfreq))
            found |= ids.isin(pd.MultiIndex.from_frame(alike.meta.loc[held, TRIAL_KEY]))
    return found


def overlap(found: NDArray[np.bool_]) -> dict[str, Any]:
    """The counts of ``trained_on`` in ``metrics.json``."""
    return {"n_trials": int(found.sum()), "of": len(found)}


def overlap_text(counts: dict[str, Any]) -> str:
    """What `overlap` means, in a sentence."""
    return (
        f"The checkpoint was trained on {counts['n_trials']:,} of these "
        f"{counted(counts['of'], 'trial')}, so their scores flatter it."
    )


def _prepared(dataset: Dataset, steps: Preprocessing) -> Trials | None:
    """None if the recordings cannot give such trials, as when they lack a channel."""
    try:
        with collect_notes(hold=True):
            return prepare_trials(dataset, replace(steps, missing="drop"), predicting=True)
    except ErrpnetError:
        return None
