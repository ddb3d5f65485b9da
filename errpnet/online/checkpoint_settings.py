"""What a checkpoint needs of a source, and the rule that it is used with."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from errpnet.aliases import Events
from errpnet.config import group_config
from errpnet.data.events import event_table
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, check_number, listing, notify
from errpnet.online.rule import Rule, RuleSettings, allowed_rate
from errpnet.preprocess.settings import Preprocessing
from errpnet.training.checkpoint import Checkpoint
from errpnet.values import as_names

RULE_KEYS = ("threshold", "count", "combine", "refractory", "dead_time", "rate")  # a user's to set
_SLIDING_ONLY = "{} is for a sliding window, not for one window per event. Leave it out."
# About what Corbin tuned for four subjects: a posterior of 0.9 where the model's threshold is 0.5.
_UNTUNED_ODDS, _UNTUNED_COUNT = 9, 5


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
    needed = min(2 * (settings.lowpass or math.inf), settings.resample)
    if sfreq < 0.95 * needed:
        raise ErrpnetError(
            f"{name} runs at {sfreq:g} Hz, and the checkpoint needs {needed:g} Hz or more. "
            f"Raise the amplifier's rate, or train with preprocess.resample={sfreq:g}."
        )
    no_samples = np.empty((1, len(settings.inputs), 0))
    source = Recording(name, no_samples, sfreq, tuple(settings.inputs), event_table([], []))
    return settings.adapt(source, exact=True)


def stored_settings(checkpoint: Checkpoint) -> dict[str, Any]:
    """What training stored for detection. An ordinary checkpoint gets the defaults."""
    if checkpoint.detector:
        return checkpoint.detector
    p = checkpoint.decoder.threshold
    threshold = round(_UNTUNED_ODDS * p / (_UNTUNED_ODDS * p + 1 - p), 4)
    # One without fingerprints is from a release whose dead time went by a window's anchor.
    from_window_start = bool(checkpoint.decoder.trial_fingerprints.sets())
    rule = {"threshold": threshold, "count": _UNTUNED_COUNT, "from_window_start": from_window_start}
    return group_config("online", "default") | rule


def start_events(checkpoint: Checkpoint, start: Events, *, per_event: bool) -> tuple[str, ...]:
    """The events that start a trial. For a sliding window, they default to the checkpoint's."""
    if per_event and as_names(start):
        raise ErrpnetError(_SLIDING_ONLY.format("start"))
    if start is None and not per_event:
        start = stored_settings(checkpoint)["start"]
    return as_names(start)


def choose_rule(checkpoint: Checkpoint, settings: RuleSettings, *, per_event: bool) -> Rule:
    """The checkpoint's rule with some parts changed, or its best within a false alarm budget.

    One window ``per_event`` is an ordinary trial, which is decided as ``errpnet predict`` does.
    """
    given = settings.model_dump(include={*RULE_KEYS, "false_alarms"}, exclude_none=True)
    changes = {key: value for key, value in given.items() if key in RULE_KEYS}
    stored = stored_settings(checkpoint)
    values = {key: stored[key] for key in RULE_KEYS}
    if per_event:
        if unused := [key for key in given if key != "threshold"]:
            raise ErrpnetError(_SLIDING_ONLY.format(unused[0]))
        # A model decides by p > threshold, and a Rule by p >= threshold.
        values |= {"threshold": math.nextafter(checkpoint.decoder.threshold, 1), "count": 1}
    elif settings.false_alarms is not None:
        if changes:
            raise ErrpnetError(
                f"false_alarms picks among the rules that training scored, so {listing(changes)} "
                "cannot be set with it. Set one or the other."
            )
        values |= _within_budget(stored, settings.false_alarms)
    RuleSettings.parse(values)  # these come from a file, so they are checked too
    rule = Rule(**values | changes, from_window_start=bool(stored.get("from_window_start")))
    if not (checkpoint.detector or per_event or "threshold" in changes):
        notify(
            f"The checkpoint has no tuned rule, so a detection is {rule}. Set threshold and "
            "count, or have them tuned with experiment=corbin_2019_online."
        )
    return replace(rule, rate=min(rule.rate, checkpoint.decoder.spec.sfreq))


def _within_budget(stored: Mapping[str, Any], budget: float) -> dict[str, Any]:
    if not (trade := stored.get("trade")):
        raise ErrpnetError(
            "false_alarms needs a checkpoint that knows its false alarm rates. "
            "Train one with experiment=corbin_2019_online, or set threshold."
        )
    limit = allowed_rate(budget, stored["minutes"])
    allowed = [point for point in trade if point["false_alarms_per_minute"] <= limit]
    if not allowed:
        lowest = min(point["false_alarms_per_minute"] for point in trade) + 1 / stored["minutes"]
        raise ErrpnetError(
            f"In training, no rule that found errors kept to {budget:g} false alarms a minute. "
            f"Set false_alarms to {math.floor(100 * lowest + 1) / 100:g} or more."
        )
    best = max(allowed, key=lambda point: point["hit_rate"])
    return {key: best[key] for key in ("threshold", "count")}
