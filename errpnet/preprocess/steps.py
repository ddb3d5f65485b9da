"""One fitted cleaning step, and fitting the chain of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.channels import find_channels
from errpnet.data.dataset import Source
from errpnet.data.trials import Trials
from errpnet.messages import notify
from errpnet.preprocess.artifacts.asr import apply_asr, fit_asr
from errpnet.preprocess.artifacts.bad_channels import find_bad_channels, interpolation_matrix
from errpnet.preprocess.artifacts.eog import calibration_trials, fit_regression
from errpnet.preprocess.artifacts.ica import fit_ica
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.preprocess.reference import deferred_reference
from errpnet.preprocess.settings import Preprocessing

Signals = NDArray[np.float32]


@dataclass(frozen=True)
class Step:
    """A map from trials to trials.

    Attributes:
        name: ``asr``, ``bad_channels``, ``reference``, ``eog_regression``, ``ica``, ``reject``,
            or transfer's ``alignment``.
        arrays: Those of `fit_asr`; or ``matrix``, to mix the EEG, and ``eyes``, to add the EOG.
        found: What it found in the trials that it was fitted on, as plain values for the report.
    """

    name: str
    arrays: dict[str, Array] = field(default_factory=dict)
    found: dict[str, Any] = field(default_factory=dict)

    def clean(self, x: Signals, eog: Signals | None) -> Signals:
        """``eog`` holds the channels ``found["eog_channels"]``, if this step has any."""
        if self.name == "asr":
            return apply_asr(self.arrays, x)
        if "matrix" in self.arrays:
            x = self.arrays["matrix"].astype(np.float32) @ x
        if self.found.get("eog_channels"):
            assert eog is not None
            x += self.arrays["eyes"].astype(np.float32) @ eog
        return x


def eye_signals(trials: Trials, names: Sequence[str]) -> Signals | None:
    """The named eye channels in that order, in any letter case. None unless all are there."""
    rows, missing = find_channels(names, trials.eog_channels)
    return None if trials.eog is None or missing else trials.eog[:, rows]


def fit_steps(
    settings: CleaningSettings, trials: Trials, calibration: Sequence[Source], seed: int
) -> list[Step]:
    """Fit each step that is on to what the steps before it leave. Labels are not read."""
    fixed = Preprocessing.of(trials)
    steps: list[Step] = []

    def add(name: str, arrays: dict[str, Array], found: dict[str, Any]) -> None:
        nonlocal trials
        steps.append(Step(name, arrays, found))
        trials = _applied(steps[-1:], trials)

    if trials.meta["subject"].nunique() > 1:
        notify("One cleaning is fitted to all subjects together, though their artifacts differ.")
    if len(fixed.channels) < len(fixed.inputs) and (settings.bad_channels or settings.ica):
        notify(
            "Cleaning sees only preprocess.channels, after the reference; it does better on all."
        )

    bad = find_bad_channels(trials, seed) if settings.bad_channels else {}
    if settings.asr and (asr := fit_asr(trials, ~np.isin(trials.channels, [*bad]), settings.asr)):
        before = trials.x
        add("asr", asr, {"cutoff": settings.asr, "n_trials": len(trials)})
        steps[-1].found["n_changed"] = int((trials.x != before).any(axis=(1, 2)).sum())
    if settings.bad_channels:
        matrix = interpolation_matrix(trials, [*bad], settings.interpolation)
        add("bad_channels", {"matrix": matrix}, {"bad": bad, "method": settings.interpolation})
    # Components are judged by their scalp maps, which a Laplacian would distort.
    if fixed.reference_is_deferred and fixed.reference != "laplacian":
        add("reference", {"matrix": deferred_reference(fixed)}, {})
    if settings.eog_regression:
        source = trials
        if calibration:  # ASR would remove the eye movements that it was recorded for
            without_asr = [step for step in steps if step.name != "asr"]
            source = _applied(without_asr, calibration_trials(calibration, trials))
        fitted = fit_regression(source, settings.eog_derivations, calibration=bool(calibration))
        if fitted:
            add("eog_regression", *fitted)
    if settings.ica and (fitted := fit_ica(trials, settings.ica, settings.ica_components, seed)):
        add("ica", *fitted)
    if fixed.reference_is_deferred and fixed.reference == "laplacian":
        add("reference", {"matrix": deferred_reference(fixed)}, {})
    return steps


def _applied(steps: Sequence[Step], trials: Trials) -> Trials:
    for step in steps:
        eog = eye_signals(trials, step.found.get("eog_channels", ()))
        trials = replace(trials, x=step.clean(trials.x, eog))
    return trials
