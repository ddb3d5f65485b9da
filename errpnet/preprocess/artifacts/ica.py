"""ICA by Picard, and the choice of the components to remove."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage, signal

from errpnet.aliases import Array
from errpnet.data.trials import Trials
from errpnet.messages import notify
from errpnet.preprocess.artifacts.adjust import EYE_ARTIFACTS, adjust
from errpnet.preprocess.artifacts.eog import eye_movements
from errpnet.preprocess.cleaning_settings import MIN_COMPONENTS
from errpnet.preprocess.scalp import (
    centred,
    concatenated,
    polar,
    principal_axes,
    spaced_indices,
    textbook_directions,
)
from errpnet.preprocess.settings import Preprocessing

_RATE = 100.0  # Hz that the fit decimates to: more samples cost time and add little information
_MAX_SAMPLES = 40_000
_SAMPLES_PER_WEIGHT = 20
_MAX_TRIALS = 2000  # by which the components are judged
_EYE_SMOOTHING = 0.05  # seconds
_EYE_HIGH_R = 0.7
_EYE_MIN_R = 0.4
_EYE_Z = 3.0
_EYE_GROWTH = 3.0
_MUSCLE_BAND = (7.0, 45.0)
_MUSCLE_SLOPE = -0.5
_MUSCLE_RADIUS = 0.25


def fit_ica(
    trials: Trials, rules: Sequence[str], n_components: int | None, seed: int
) -> tuple[dict[str, Array], dict[str, Any]] | None:
    """The arrays and findings of the step that removes the components which the rules name.

    ``matrix = I − A W`` for those components, so whatever ICA did not model stays in the data.
    None, with a note, where there are too few channels or samples.
    """
    trials = trials[spaced_indices(len(trials), _MAX_TRIALS)]
    x = centred(trials.x)
    unmixed = decompose(x, trials.sfreq, n_components, seed)
    if unmixed is None:
        return None
    patterns, filters = unmixed
    activations = filters @ x
    directions = textbook_directions(trials.channels, trials.positions)

    found: list[dict[int, list[str]]] = []
    if "adjust" in rules:
        found.append(adjust(patterns, activations, directions))
    if "eye" in rules and trials.eog is not None:
        found.append(_eog_components(activations, trials))
    elif "eye" in rules and "adjust" not in rules:
        notify("There is no eye channel, so eye components are chosen by ADJUST's rules.")
        artifacts = adjust(patterns, activations, directions).items()
        found.append({k: [a for a in kinds if a in EYE_ARTIFACTS] for k, kinds in artifacts})
    if "muscle" in rules:
        found.append(_muscle_components(patterns, activations, directions, trials))
    reasons = [[why for one in found for why in one.get(k, [])] for k in range(len(filters))]
    removed = [k for k in range(len(filters)) if reasons[k]]
    if len(removed) == len(filters):
        notify("ICA removes nothing: every component passes for an artifact.")
        removed = []

    variances = (patterns**2).sum(axis=0) * activations.var(axis=(0, 2))
    explained = variances / x.var(axis=(0, 2)).sum()
    matrix = np.eye(len(patterns)) - patterns[:, removed] @ filters[removed]
    components = [
        {"component": k, "why": ", ".join(reasons[k]), "share": float(explained[k])}
        for k in removed
    ]
    return (
        {"matrix": matrix, "patterns": patterns[:, removed]},
        {"n_components": len(filters), "removed": components},
    )


def decompose(
    x: Array, sfreq: float, n_components: int | None, seed: int
) -> tuple[Array, Array] | None:
    """Patterns ``(channels, k)`` and filters ``(k, channels)`` of centred trials, largest first.

    By default k is the data's rank, or less where there are under 20 k² samples.
    """
    samples = concatenated(x[..., :: max(1, int(sfreq / _RATE))])
    samples = samples[:, spaced_indices(samples.shape[1], _MAX_SAMPLES)]
    variances, axes = principal_axes(samples)
    k = min(len(variances), n_components or int(np.sqrt(samples.shape[1] / _SAMPLES_PER_WEIGHT)))
    if k < MIN_COMPONENTS:
        notify(
            f"No ICA: it needs {MIN_COMPONENTS} independent channels and "
            f"{_SAMPLES_PER_WEIGHT * MIN_COMPONENTS**2} samples."
        )
        return None
    if n_components and k < n_components:
        notify(f"ICA has fewer than {n_components} components, as the data's rank is lower.")
    from picard import picard

    # An axis's sign is arbitrary; fixing it gives the same start whatever the data's unit.
    axes = axes[:, :k] * np.sign(_peaks(axes[:, :k]))
    std = np.sqrt(variances[:k])
    whitener = (axes / std).T
    with warnings.catch_warnings():
        # Components that are nearly Gaussian never converge; artifacts do so within a few rounds.
        warnings.filterwarnings("ignore", "Picard did not converge")
        _, rotation, _ = picard(
            whitener @ samples,
            fun=_LogCosh(),
            check_fun=False,
            ortho=False,
            extended=False,
            whiten=False,
            max_iter=100,
            tol=1e-3,
            random_state=seed,
        )
    rotation /= np.linalg.norm(rotation, axis=1, keepdims=True)
    patterns, filters = (axes * std) @ np.linalg.inv(rotation), rotation @ whitener
    order = np.argsort(-np.linalg.norm(patterns, axis=0))
    sign = np.sign(_peaks(patterns))
    return (patterns * sign)[:, order], (filters * sign[:, None])[order]


class _LogCosh:
    """Infomax's density, as Picard's own ``tanh`` but in float32, which is most of a fit's time."""

    def log_lik(self, y: Array) -> Array:
        size = abs(y)
        return size + np.log(1 + np.exp(-2 * np.minimum(size, 20, dtype=np.float32)))

    def score_and_der(self, y: Array) -> tuple[Array, Array]:
        score = np.tanh(y, dtype=np.float32).astype(np.float64)
        return score, 1 - score**2


def _peaks(columns: Array) -> Array:
    return columns[abs(columns).argmax(axis=0), np.arange(columns.shape[1])]


def _eog_components(activations: Array, trials: Trials) -> dict[int, list[str]]:
    """Components whose correlation with an eye channel is high, or stands out from the others'.

    Where blinks are rare, each eye channel holds mostly EEG and no correlation is high. So a
    component also counts if it grows in the eye movements, and the eye channels together predict
    it there.
    """
    assert trials.eog is not None
    width = max(1, round(_EYE_SMOOTHING * trials.sfreq))
    eog = centred(trials.eog)
    sources, eyes = (concatenated(ndimage.uniform_filter1d(x, width)) for x in (activations, eog))
    found: dict[int, list[str]] = {}
    for name, eye in zip(trials.eog_channels, eyes, strict=True):
        if not eye.any():
            notify(f"The eye channel {name} is flat, so it points to no component.")
            continue
        r = _cosines(sources, eye)
        high = (r > _EYE_HIGH_R) | ((r > _EYE_MIN_R) & (r > r.mean() + _EYE_Z * r.std()))
        for k in np.flatnonzero(high).tolist():
            found.setdefault(k, []).append(f"correlates {r[k]:.2f} with {name}")
    moving = eye_movements(eog, trials.sfreq).ravel()
    if moving.any() and not moving.all():
        during = sources[:, moving]
        regressors = eyes[:, moving].T
        grows = during.std(axis=1) > _EYE_GROWTH * sources[:, ~moving].std(axis=1)
        predicted = regressors @ np.linalg.lstsq(regressors, during.T, rcond=1e-4)[0]
        r = np.linalg.norm(predicted, axis=0) / np.linalg.norm(during, axis=1)
        for k in np.flatnonzero(grows & (r > _EYE_HIGH_R)).tolist():
            found.setdefault(k, [f"correlates {r[k]:.2f} with the eye channels as the eyes move"])
    return found


def _cosines(rows: Array, vector: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1) * np.linalg.norm(vector)
    return np.divide(abs(rows @ vector), lengths, out=np.zeros(len(rows)), where=lengths > 0)


def _muscle_components(
    patterns: Array, activations: Array, directions: Array, trials: Trials
) -> dict[int, list[str]]:
    """Components whose power does not fall with frequency, and that peak away from the vertex."""
    lowpass = Preprocessing.of(trials).lowpass or np.inf
    low, high = _MUSCLE_BAND[0], min(_MUSCLE_BAND[1], 0.75 * lowpass, 0.35 * trials.sfreq)
    hertz, power = signal.periodogram(activations, trials.sfreq, "hann")
    band = (hertz >= low) & (hertz <= high)
    if high < 3 * low or band.sum() < 4:
        notify("No muscle components are removed: the trials are too short, or filtered too low.")
        return {}
    slopes = np.polyfit(np.log(hertz[band]), np.log(power.mean(axis=0)[:, band]).T, 1)[0]
    central = polar(directions)[1][abs(patterns).argmax(axis=0)] < _MUSCLE_RADIUS
    return {
        k: [f"muscle (spectral slope {slopes[k]:.1f})"]
        for k in np.flatnonzero((slopes > _MUSCLE_SLOPE) & ~central).tolist()
    }
