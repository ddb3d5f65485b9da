"""EOG regression (Schlögl et al. 2007): ``clean = EEG − B · EOG``."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from errpnet.aliases import Array
from errpnet.config import group_config
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Source
from errpnet.data.trials import UNLABELLED, Trials
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.preprocess.fixed import apply_fixed_steps
from errpnet.preprocess.scalp import centred
from errpnet.preprocess.settings import Preprocessing

_SMOOTHING, _PADDING = 0.05, 0.1  # seconds
_MOVEMENT = 6.0  # times the EOG's size in a quiet trial
_MIN_SECONDS = 0.3
_PIECE_SECONDS = 1.0


def fit_regression(
    trials: Trials, derivations: Sequence[str], *, calibration: bool = False
) -> tuple[dict[str, Array], dict[str, Any]] | None:
    """The arrays and findings of the step: ``matrix @ eeg + eyes @ eog``. None if it cannot be.

    B is fitted on the stretches with eye movements. Elsewhere the eye channels hold mostly EEG,
    and a fit that includes them leaves half of each blink. In a ``calibration`` recording where
    no stretch stands out, the eyes are taken to move throughout.
    """
    if not derivations and trials.eog is None:
        notify(
            "No EOG regression: there is no eye channel. Frontal channels can stand in, as in "
            "preprocess.cleaning.eog_derivations=[Fp1+Fp2,F7-F8]."
        )
        return None
    names = (*trials.channels, *trials.eog_channels)
    n_eeg = len(trials.channels)
    derive = derivation_matrix(derivations, names) if derivations else np.eye(len(names))[n_eeg:]
    eog = derive[:, :n_eeg].astype(np.float32) @ trials.x
    eog = centred(eog if trials.eog is None else eog + derive[:, n_eeg:] @ trials.eog)
    moving = eye_movements(eog, trials.sfreq)
    if moving.sum() < _MIN_SECONDS * trials.sfreq:
        if not calibration:
            notify("No EOG regression where the training trials hold no blink or eye movement.")
            return None
        moving[:] = True
    with_movement = moving.any(axis=1)
    regressors = eog.swapaxes(1, 2)[moving]
    eeg = centred(trials.x[with_movement]).swapaxes(1, 2)[moving[with_movement]]
    weights = np.linalg.lstsq(regressors, eeg, rcond=1e-4)[0].T
    used = np.flatnonzero(derive[:, n_eeg:].any(axis=0))
    arrays = {
        "matrix": np.eye(n_eeg) - weights @ derive[:, :n_eeg],
        "eyes": -weights @ derive[:, n_eeg + used],
        "patterns": weights,
    }
    return arrays, {
        "eog_channels": [trials.eog_channels[row] for row in used],
        "regressors": list(derivations or trials.eog_channels),
        "seconds": float(moving.sum() / trials.sfreq),
        "calibration": calibration,
    }


def eye_movements(eog: Array, sfreq: float) -> NDArray[np.bool_]:
    """The samples ``(trials, times)`` at or near a deflection far beyond the EOG's quiet size."""
    smooth = ndimage.uniform_filter1d(eog, max(1, round(_SMOOTHING * sfreq)))
    quiet = np.quantile(smooth.std(axis=-1), 0.25, axis=0)[:, None]
    deflection = abs(smooth - np.median(smooth, axis=-1, keepdims=True))
    moving = ((deflection > _MOVEMENT * quiet) & (quiet > 0)).any(axis=1)
    return ndimage.maximum_filter1d(moving, 2 * round(_PADDING * sfreq) + 1)


def derivation_matrix(derivations: Sequence[str], names: Sequence[str]) -> Array:
    """Weights ``(derivations, names)``. ``A+B-C`` is the mean of A and B, less C."""
    rows = {name.casefold(): row for row, name in enumerate(names)}
    known = "|".join(map(re.escape, sorted(rows, key=len, reverse=True)))  # names may hold a dash
    term = re.compile(rf"\s*([+-])\s*({known})(?=\s*([+-]|$))")
    matrix = np.zeros((len(derivations), len(names)))
    for weights, text in zip(matrix, derivations, strict=True):
        signed = f"+{text.strip().casefold()}"
        terms = term.findall(signed)
        for sign, value in (("+", 1), ("-", -1)):
            columns = [rows[name] for found, name, _ in terms if found == sign]
            weights[columns] += value / max(len(columns), 1)
        if term.sub("", signed) or not weights.any():
            raise ErrpnetError(
                f"preprocess.cleaning.eog_derivations has '{text}'. Write each as a sum or "
                f"difference, such as A-B, of: {listing(reversed(names), 70)}."
            )
    return matrix


def calibration_sources(path: str, trials: Trials) -> list[Source]:
    """The calibration recordings at ``path``, in which ``{subject}`` stands for each subject."""
    paths = dict.fromkeys(path.replace("{subject}", s) for s in trials.meta["subject"].unique())
    config = group_config("data", "files")
    try:
        return [s for one in paths for s in open_dataset(config | {"path": one}).sources]
    except ErrpnetError as error:
        raise ErrpnetError(
            str(error).replace("data.path", "preprocess.cleaning.eog_calibration_path")
        ) from error


def calibration_trials(sources: Sequence[Source], like: Trials) -> Trials:
    """Whole recordings in pieces of up to a second, after the fixed steps that ``like`` had."""
    settings = Preprocessing.of(like)
    filtered = []
    for source in sources:
        recording = source.load()
        needed = (*settings.inputs, *like.eog_channels)
        if absent := [name for name in needed if name not in recording.channels]:
            raise ErrpnetError(
                f"The calibration recording {source.name} lacks the channels {listing(absent)}. "
                "Set preprocess.cleaning.eog_calibration_path to one made with the same cap."
            )
        recording = apply_fixed_steps(recording, settings.adapt_filters(recording))
        filtered.append(recording.pick((*like.channels, *like.eog_channels)))
    width = min(round(_PIECE_SECONDS * like.sfreq), *(signals.shape[-1] for signals in filtered))
    pieces = []
    for signals in filtered:
        starts = range(0, signals.shape[-1] - width + 1, width)
        pieces += [signals[..., start : start + width] for start in starts]
    x = np.concatenate(pieces)
    x = x[np.isfinite(x).all(axis=(1, 2))].astype(np.float32)
    if not len(x):
        raise ErrpnetError(
            f"The calibration recording {sources[0].name} has no second without NaN samples. "
            "Set preprocess.cleaning.eog_calibration_path to another."
        )
    n_eeg = len(like.channels)
    return replace(
        like,
        x=x[:, :n_eeg],
        y=np.full(len(x), UNLABELLED),
        meta=pd.DataFrame(index=range(len(x))),
        eog=x[:, n_eeg:] if like.eog_channels else None,
    )
