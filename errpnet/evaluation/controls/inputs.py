"""What each control decodes from."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from errpnet.aliases import Floats
from errpnet.data.trials import Trials
from errpnet.kernels.binning import bin_means
from errpnet.messages import listing
from errpnet.preprocess.artifacts.eog import eye_movements
from errpnet.preprocess.before_event import EDGES
from errpnet.preprocess.scalp import centred, textbook_directions
from errpnet.training.splits import Rows

CONTROLS = {
    "eeg": "the plain EEG",
    "eyes": "the eye channels and the frontmost electrodes alone",
    "without_eyes": "the EEG, with the eye channels regressed out",
    "before": "the signal before the event",
    "order": "the trial's number and session alone",
}
_BIN_SECONDS, _MOST_BINS = 0.05, 24
_LEAST_BEFORE = 0.1  # seconds
# How far towards the nose an electrode must be. AF7 is at 0.81; Fz, which sees the ErrP, at 0.71.
_FRONTAL, _AS_FAR_FORWARD = 0.78, 0.12
_LEAST_MOVEMENT = 0.5  # seconds of eye movements to fit the regression on
_KNOTS = 6  # of the error rate's course within a session


@dataclass(frozen=True)
class Input:
    """A control's features, or why there are none.

    Attributes:
        features: Of a fold's training rows: all trials' features ``(trials, d)``.
        note: What was used, or why the control cannot be run.
    """

    features: Callable[[Rows], Floats] | None
    note: str = ""

    @classmethod
    def fixed(cls, features: Floats, note: str = "") -> "Input":
        """Features that learn nothing from a fold."""
        flat = features.reshape(len(features), -1)
        return cls(lambda train: flat, note)


def control_inputs(trials: Trials, before: Floats | None) -> dict[str, Input]:
    """The input of each of `CONTROLS`. ``before`` is from `BeforeEvents`."""
    width = min(max(_BIN_SECONDS * trials.sfreq, trials.n_times / _MOST_BINS, 1), trials.n_times)

    def binned(x: NDArray[np.float32]) -> Floats:
        return bin_means(torch.from_numpy(x)[..., trials.window], width).numpy()

    eeg = binned(trials.x)
    eog = eeg[:, :0] if trials.eog is None else binned(trials.eog)
    live = np.isfinite(eog).all(axis=(0, 2)) & (np.ptp(eog, axis=(0, 2)) > 0)
    eog, eog_names = eog[:, live], [trials.eog_channels[row] for row in np.flatnonzero(live)]
    front = frontmost(trials)
    front_names = [trials.channels[row] for row in front]
    eyes = without_eyes = Input(None, "There is no eye channel, and no electrode near the eyes.")
    if eog_names or front:
        from_eyes = np.concatenate([eog, eeg[:, front]], axis=1)
        eyes = Input.fixed(from_eyes, f"From {listing([*eog_names, *front_names])}.")
        without_eyes = Input(None, "There is no eye channel, and every electrode is near the eyes.")
    rate = trials.sfreq / width
    if eog_names:
        without_eyes = Input(_regressed(eeg, eog, rate), f"Regressed on {listing(eog_names)}.")
    elif 0 < len(front) < len(trials.channels):
        without_eyes = Input(
            _regressed(np.delete(eeg, front, axis=1), eeg[:, front], rate),
            f"There is no eye channel, so it is regressed on {listing(front_names)}.",
        )
    return {
        "eeg": Input.fixed(eeg),
        "eyes": eyes,
        "without_eyes": without_eyes,
        "before": _before(before),
        "order": Input.fixed(_order(trials.meta)),
    }


def frontmost(trials: Trials) -> list[int]:
    """The rows of the frontopolar electrodes, or without any, of the foremost on the forehead."""
    polar = [row for row, name in enumerate(trials.channels) if re.fullmatch(r"Fp[z\d]", name)]
    if polar:
        return polar
    forward = np.nan_to_num(textbook_directions(trials.channels, trials.positions)[:, 1])
    return np.flatnonzero(forward >= max(_FRONTAL, forward.max() - _AS_FAR_FORWARD)).tolist()


def _regressed(eeg: Floats, eog: Floats, rate: float) -> Callable[[Rows], Floats]:
    """EOG regression on a fold's training trials, and where they have any, on their eye movements.

    Elsewhere the eye channels hold mostly EEG and noise, and a fit to that leaves part of a blink.
    """
    targets, regressors = (centred(x).swapaxes(1, 2) for x in (eeg, eog))

    def features(train: Rows) -> Floats:
        moving = eye_movements(eog[train].astype(np.float64), rate)
        if moving.sum() < _LEAST_MOVEMENT * rate:
            moving[:] = True
        rows, bins = moving.nonzero()
        used = train[rows], bins
        weights = np.linalg.pinv(regressors[used], rcond=1e-4) @ targets[used]
        return (eeg - weights.T.astype(eeg.dtype) @ eog).reshape(len(eeg), -1)

    return features


def _before(before: Floats | None) -> Input:
    if before is None:
        return Input(
            None,
            "Trials from Python may have been filtered, which carries the response into the time "
            "before it. Give errpnet train the recordings.",
        )
    recorded = np.flatnonzero(np.isfinite(before[:, 0]).mean(axis=0) >= 0.5)
    seconds = -EDGES[recorded[0]] if len(recorded) else 0.0
    if seconds < _LEAST_BEFORE or len(recorded) < 2:
        return Input(None, f"The files hold under {_LEAST_BEFORE:g} s before the event.")
    return Input.fixed(np.nan_to_num(before[..., recorded]), f"From -{seconds:g} to 0 s.")


def _order(meta: pd.DataFrame) -> Floats:
    """A curve in the trial's number: one for each session, and one that all sessions share."""
    sessions = meta.groupby(["subject", "session"], sort=False)["trial"]
    first, last = sessions.transform("min"), sessions.transform("max")
    place = ((meta["trial"] - first) / (last - first).clip(lower=1)).to_numpy(float)
    curve = np.maximum(1 - abs(place[:, None] * (_KNOTS - 1) - np.arange(_KNOTS)), 0)
    number = sessions.ngroup().groupby(meta["subject"]).rank("dense").to_numpy(int) - 1
    session = np.eye(number.max() + 1)[number]
    own_curves = (session[:, :, None] * curve[:, None]).reshape(len(meta), -1)
    return np.column_stack([place, number + place, session, curve, own_curves])
