"""What a checkpoint needs of a source, and the rule that it is used with."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from errpnet.config import group_config
from errpnet.data.events import event_table
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, check_number, listing, notify
from errpnet.online.rule import Rule, allowed_rate
from errpnet.preprocess.settings import Preprocessing
from errpnet.training.checkpoint import Checkpoint

RULE_KEYS = tuple(field.name for field in fields(Rule))
# About what Corbin's four subjects came to: a posterior of 0.9 where the model's own rule is 0.5.
_UNTUNED_ODDS, _UNTUNED_COUNT = 9, 5
_VOLTS = {"v": 1.0, "volt": 1.0, "mv": 1e-3, "millivolt": 1e-3, "uv": 1e-6, "microvolt": 1e-6}
_VOLTS |= {"μv": 1e-6, "nv": 1e-9, "nanovolt": 1e-9}
_VOLTS |= {"0": 1.0, "-3": 1e-3, "-6": 1e-6, "-9": 1e-9}  # mne-lsl gives the power of ten


def volts_per(unit: str) -> float | None:
    """The size of a unit such as ``uV`` or ``microvolts``. None if it is no unit of voltage."""
    return _VOLTS.get(str(unit).strip().casefold().removesuffix("s"))


def check_causal(checkpoint: Checkpoint, name: str = "The checkpoint") -> None:
    if not checkpoint.preprocessing.causal:
        raise ErrpnetError(
            f"{name} was trained with zero-phase filters, which need samples from the future. "
            "Train it again with preprocess.causal=true, or with experiment=corbin_2019_online."
        )


def source_settings(checkpoint: Checkpoint, sfreq: float, name: str) -> Preprocessing:
    """The checkpoint's preprocessing at a source's rate, which must hold the model's band."""
    check_number("sfreq", sfreq, 1)
    settings = checkpoint.preprocessing
    assert settings.inputs and settings.resample
    needed = min(2 * (settings.lowpass or math.inf), settings.resample)
    if sfreq < 0.95 * needed:
        raise ErrpnetError(
            f"{name} runs at {sfreq:g} Hz, and the checkpoint needs {needed:g} Hz or more. "
            f"Raise the amplifier's rate, or train with preprocess.resample={sfreq:g}."
        )
    nothing = np.empty((1, len(settings.inputs), 0))
    source = Recording(name, nothing, sfreq, tuple(settings.inputs), event_table([], []))
    return settings.adapt(source, exact=True)


@cache
def online_defaults() -> dict[str, Any]:
    """``conf/online/default.yaml``, read once. Do not change it."""
    return group_config("online", "default")


def online_settings(checkpoint: Checkpoint) -> dict[str, Any]:
    """What training stored for detection. An ordinary checkpoint gets the defaults."""
    if checkpoint.detector:
        return checkpoint.detector
    own = checkpoint.decoder.threshold
    threshold = round(_UNTUNED_ODDS * own / (_UNTUNED_ODDS * own + 1 - own), 4)
    return online_defaults() | {"threshold": threshold, "count": _UNTUNED_COUNT}


def choose_rule(
    checkpoint: Checkpoint,
    changes: Mapping[str, Any],
    false_alarms: float | None = None,
    *,
    per_event: bool = False,
) -> Rule:
    """The checkpoint's rule with some parts changed, or its best within a false alarm budget.

    One window ``per_event`` is an ordinary trial, which is decided as ``errpnet predict`` does.
    """
    if unknown := [key for key in changes if key not in RULE_KEYS]:
        raise ErrpnetError(f"{unknown[0]} is not a setting. There are: {listing(RULE_KEYS)}.")
    changes = {key: value for key, value in changes.items() if value is not None}
    stored = online_settings(checkpoint)
    values = {key: stored[key] for key in RULE_KEYS}
    if per_event:
        given = {**changes, "false_alarms": false_alarms, "threshold": None}
        if idle := [key for key, value in given.items() if value is not None]:
            raise ErrpnetError(
                f"{idle[0]} is for a sliding window, and does not apply to one window per event. "
                "Leave it out."
            )
        # A model's own rule is "above", and a Rule's is "or more".
        values |= {"threshold": math.nextafter(checkpoint.decoder.threshold, 1), "count": 1}
    elif false_alarms is not None:
        if changes:
            raise ErrpnetError(
                f"false_alarms picks among the rules that training scored, so {listing(changes)} "
                "cannot be set with it. Set one or the other."
            )
        values |= _within_budget(stored, false_alarms)
    rule = Rule(**values | changes).check()
    if not (checkpoint.detector or per_event or "threshold" in changes):
        notify(
            f"The checkpoint has no tuned rule, so a detection is {rule}. Set threshold and "
            "count, or have them tuned with experiment=corbin_2019_online."
        )
    return replace(rule, rate=min(rule.rate, checkpoint.decoder.spec.sfreq))


def _within_budget(stored: Mapping[str, Any], budget: float) -> dict[str, Any]:
    check_number("false_alarms", budget, 0)
    if not (trade := stored.get("trade")):
        raise ErrpnetError(
            "false_alarms needs a checkpoint that knows its false alarm rates. "
            "Train one with experiment=corbin_2019_online, or set threshold."
        )
    limit = allowed_rate(budget, stored["minutes"])
    allowed = [point for point in trade if point["false_alarms_per_minute"] <= limit]
    if not allowed:
        least = min(point["false_alarms_per_minute"] for point in trade) + 1 / stored["minutes"]
        raise ErrpnetError(
            f"In training, no rule that found errors kept to {budget:g} false alarms a minute. "
            f"Set false_alarms to {math.floor(100 * least + 1) / 100:g} or more."
        )
    best = max(allowed, key=lambda point: point["hit_rate"])
    return {key: best[key] for key in ("threshold", "count")}
