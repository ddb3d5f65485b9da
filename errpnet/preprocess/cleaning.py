"""Fitted cleaning: steps that learn from training trials, and are stored with the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from errpnet.aliases import Array
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.preprocess.artifacts.eog import calibration_sources
from errpnet.preprocess.cache import Packed, cached
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.preprocess.reference import deferred_reference
from errpnet.preprocess.settings import Preprocessing
from errpnet.preprocess.steps import Signals, Step, eye_signals, fit_steps

# The arrays that a step of each name must have.
_ARRAYS = {
    "asr": {"basis", "spread", "threshold", "b", "a", "window", "centre"},
    "bad_channels": {"matrix"},
    "reference": {"matrix"},
    "eog_regression": {"matrix", "eyes", "patterns"},
    "ica": {"matrix", "patterns"},
    "reject": set(),
    "alignment": {"matrix"},
}


@dataclass(frozen=True)
class Cleaning:
    """The fitted steps of ``preprocess.cleaning``, in order."""

    steps: Sequence[Step] = ()

    @classmethod
    def fit(
        cls,
        settings: CleaningSettings | None,
        trials: Trials,
        seed: int,
        everything: Trials | None = None,
    ) -> tuple["Cleaning", Trials]:
        """Fit on training trials. Also gives those trials cleaned, less any that were rejected.

        ``everything`` holds the test trials too. It is read only with ``fit_on=all``.
        """
        if settings is None:
            return cls(), trials
        if not len(trials):
            return cls.reference_only(trials), trials
        source = trials
        if settings.fit_on == "all" and everything is not None:
            source = everything
            seed = 0  # so that every fold finds the same fit in the cache
            notify(
                "Cleaning is fitted on all trials, test trials included, without their labels "
                "(preprocess.cleaning.fit_on=all)."
            )
        steps = _fitted(settings.changed(reject=None, fit_on="training"), source, seed % 2**32)
        trials = cls(steps).apply(trials)
        if settings.reject:
            step, trials = _reject(trials, settings.reject)
            steps.append(step)
        return cls(steps), trials

    @classmethod
    def reference_only(cls, trials: Trials) -> "Cleaning":
        """A `Cleaning` that only re-references.

        With bad-channel repair on, the reference is deferred from the fixed steps to cleaning, so
        it must be applied even when nothing is fitted.
        """
        fixed = Preprocessing.of(trials)
        if not fixed.reference_is_deferred:
            return cls()
        return cls([Step("reference", {"matrix": deferred_reference(fixed)})])

    @property
    def eog_channels(self) -> tuple[str, ...]:
        """The eye channels that `clean` needs, in its order."""
        return tuple(name for step in self.steps for name in step.found.get("eog_channels", ()))

    def clean(self, x: Signals, eog: Signals | None) -> Signals:
        """`apply` for bare arrays ``(trials, channels, times)``, in the order fitted."""
        if eog is None and self.eog_channels:
            raise ErrpnetError(
                f"The model's EOG regression needs the eye channels {listing(self.eog_channels)}. "
                "Add them, or train one with preprocess.cleaning.eog_regression=false."
            )
        for step in self.steps:
            x = step.clean(x, eog)
        return x

    def apply(self, trials: Trials) -> Trials:
        """Clean each trial by itself. No trial is dropped."""
        return replace(trials, x=self.clean(trials.x, eye_signals(trials, self.eog_channels)))

    def state(self) -> list[dict[str, Any]]:
        """What was fitted, as tensors and plain values."""
        import torch

        return [
            {
                "name": step.name,
                "arrays": {key: torch.tensor(array.copy()) for key, array in step.arrays.items()},
                "found": step.found,
            }
            for step in self.steps
        ]

    @classmethod
    def from_state(cls, state: list[dict[str, Any]]) -> "Cleaning":
        """Raises ValueError, KeyError or TypeError if the parts do not fit together."""
        steps = []
        for entry in state:
            arrays = {key: tensor.double().numpy() for key, tensor in entry["arrays"].items()}
            if set(arrays) != _ARRAYS[entry["name"]]:
                raise ValueError(f"the cleaning step {entry['name']} lacks some of its arrays")
            steps.append(Step(entry["name"], arrays, dict(entry["found"])))
        return cls(steps)


def _fitted(settings: CleaningSettings, trials: Trials, seed: int) -> list[Step]:
    """Fit to the window alone, so that models with different margins share a cache entry."""
    if not settings.any_step:
        return []
    eog = None if trials.eog is None else trials.eog[..., trials.window]
    trials = replace(trials, x=trials.x[..., trials.window], eog=eog, margin=0)
    path = settings.eog_calibration_path
    calibration = calibration_sources(path, trials) if path else []
    if any(source.fingerprint is None for source in calibration):
        return fit_steps(settings, trials, calibration, seed)

    def key() -> list[Any]:
        fixed = Preprocessing.of(trials)
        return [
            "cleaning",
            settings.model_dump(),
            seed,
            trials.x,
            trials.eog,
            [trials.channels, trials.eog_channels, trials.positions, trials.sfreq],
            replace(fixed, cleaning=None).to_config(),
            fixed.reference_is_deferred,
            trials.meta[["subject", "session"]].astype(str).to_numpy().tolist(),
            [source.fingerprint() for source in calibration if source.fingerprint],
        ]

    return cached(key, lambda: fit_steps(settings, trials, calibration, seed), _pack, _unpack)


def _pack(steps: list[Step]) -> Packed:
    arrays = {f"{step.name}.{key}": array for step in steps for key, array in step.arrays.items()}
    return [(step.name, step.found) for step in steps], arrays


def _unpack(content: Any, arrays: dict[str, Array]) -> list[Step]:
    return [
        Step(name, {key: arrays[f"{name}.{key}"] for key in sorted(_ARRAYS[name])}, found)
        for name, found in content
    ]


def _reject(trials: Trials, microvolts: float) -> tuple[Step, Trials]:
    """Drop the trials whose peak-to-peak amplitude in the window passes a limit on any channel."""
    peak_to_peak = 1e6 * np.ptp(trials.x[..., trials.window], axis=-1)
    largest = peak_to_peak.max(axis=1)
    over = largest > microvolts
    if over.all():
        raise ErrpnetError(
            f"Every training trial spans over {microvolts:g} µV on some channel; half of them span "
            f"over {np.median(largest):.0f} µV. Raise preprocess.cleaning.reject, or "
            "turn on preprocess.cleaning.bad_channels."
        )
    if over.mean() > 0.25:
        notify(
            f"Over a quarter of the training trials span over {microvolts:g} µV, and are left out."
        )
    rejected = [
        {
            "subject": str(trials.meta["subject"].iloc[row]),
            "session": str(trials.meta["session"].iloc[row]),
            "trial": int(trials.meta["trial"].iloc[row]),
            "channel": trials.channels[peak_to_peak[row].argmax()],
            "span": float(largest[row]),
        }
        for row in np.flatnonzero(over)
    ]
    found = {"limit": microvolts, "n_trials": len(trials), "rejected": rejected}
    return Step("reject", found=found), trials[~over]
