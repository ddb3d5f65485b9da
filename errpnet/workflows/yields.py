"""The trials that ``errpnet train`` would keep of some recordings, and the settings it needs."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.config import Config, group_config
from errpnet.data.dataset import Dataset
from errpnet.data.events import matches
from errpnet.data.recording import Recording
from errpnet.data.trials import ERROR
from errpnet.messages import ErrpnetError, collect_notes, counted
from errpnet.preprocess.classes import label_events
from errpnet.preprocess.epoching import usable_events
from errpnet.preprocess.settings import PreprocessSettings, shared_settings
from errpnet.workflows.guessing import MIN_TRIALS
from errpnet.workflows.survey import Summary

_SHORTEST_WINDOW = 0.3  # seconds that the default model needs
_SHORT_WINDOW_MODEL = "toeplitz_lda"


@dataclass(frozen=True)
class Yield:
    """What some classes come to.

    Attributes:
        events: Every event, with its ``source``, ``class`` and whether it is ``kept`` as a trial.
        overrides: What ``errpnet train`` needs besides the ``data`` settings.
        obstacle: Why it cannot run, if it cannot.
    """

    events: pd.DataFrame
    overrides: Config = field(default_factory=dict)
    obstacle: str | None = None

    def by_session(self) -> pd.DataFrame:
        """``trials``, ``errors`` and ``left_out`` for each ``subject`` and ``session``."""
        events = self.events
        counts = {
            "trials": events["kept"],
            "errors": events["kept"] & (events["class"] == "error"),
            "left_out": ~events["kept"] & (events["class"] != ""),
        }
        sessions = events.assign(**counts).groupby(["subject", "session"], sort=False)
        return sessions[list(counts)].sum().reset_index()


def yield_of(recordings: list[Summary], classes: Dataset) -> Yield:
    """Label the events and foresee the losses as training does, without filtering any signal."""
    labelled = [label_events(one.recording, classes) for one in recordings]
    preprocess = _window([(recording, chosen) for recording, chosen, _ in labelled])
    if empty := list(dict.fromkeys(name for one in recordings for name in one.empty)):
        preprocess["exclude"] = empty
    request = PreprocessSettings.parse(group_config("preprocess", "default", preprocess))
    with collect_notes(hold=True):  # training gives them, for the settings that it is given
        adapted = [request.adapt(one.recording) for one in recordings]
        for subject in {one.source.subject for one in recordings}:
            own = [
                a
                for a, one in zip(adapted, recordings, strict=True)
                if one.source.subject == subject
            ]
            shared_settings(request, own)
    tables = []
    for one, settings, (recording, chosen, labels) in zip(
        recordings, adapted, labelled, strict=True
    ):
        events = recording.events
        kept = chosen.copy()
        kept[chosen] = usable_events(recording, events[chosen], settings)
        sound = usable_events(replace(recording, marked=one.gaps), events, settings)
        if (lost := (kept & ~sound).sum()) and (not recording.continuous or 2 * lost >= kept.sum()):
            preprocess["missing"] = "drop"
        ids = {key: getattr(one.source, key) for key in ("subject", "session")}
        kinds = {"class": np.where(chosen, np.where(labels == ERROR, "error", "correct"), "")}
        tables.append(
            events[["event", "code"]].assign(
                source=one.source.name, kept=kept & sound, **ids, **kinds
            )
        )
    overrides = {f"preprocess.{key}": value for key, value in preprocess.items()}
    if min(settings.tmax - settings.tmin for settings in adapted) < _SHORTEST_WINDOW:
        overrides["model"] = _SHORT_WINDOW_MODEL
    found = Yield(pd.concat(tables, ignore_index=True), overrides)
    return _with_folds(found, [*classes.error, *classes.correct])


def _window(labelled: list[tuple[Recording, NDArray[np.bool_]]]) -> Config:
    """A window for epochs that hold too little of the default one, or whose events were moved."""
    default = group_config("preprocess", "default")
    low, high, moved = -np.inf, np.inf, False
    for recording, chosen in labelled:
        if recording.tmin is not None and chosen.any():
            samples = recording.events["sample"][chosen]
            # With a delay of its own for each trial, the latest few may go.
            first, last = samples.quantile([0.05, 0.95], interpolation="nearest")
            low = max(low, -first / recording.sfreq)
            high = min(high, (recording.signals.shape[-1] - 1 - last) / recording.sfreq)
            moved |= bool((samples != round(-recording.tmin * recording.sfreq)).any())
    low, high = np.ceil(100 * low) / 100, np.floor(100 * high) / 100
    tmin, tmax = max(low, default["tmin"]), min(high, default["tmax"])
    if tmax - tmin < _SHORTEST_WINDOW:
        tmin, tmax = low, high
    elif not moved:
        return {}  # training cuts the window to the epochs by itself
    if tmin >= tmax:
        raise ErrpnetError("The epochs share no stretch of time around their events.")
    window = {"tmin": float(tmin), "tmax": float(tmax)}
    return {key: value for key, value in window.items() if value != default[key]}


def _with_folds(found: Yield, names: list[str]) -> Yield:
    """The narrowest cross-validation that has trials enough, or why there is none."""
    sessions = found.by_session().assign(correct=lambda rows: rows["trials"] - rows["errors"])
    errors, correct = sessions[["errors", "correct"]].sum()
    kept = found.events[found.events["kept"]]
    enough = {
        "within_session": sessions,
        "within_subject": sessions.groupby("subject").sum(numeric_only=True),
    }
    for scheme, groups in enough.items():
        if (groups[["errors", "correct"]].min(axis="columns") >= MIN_TRIALS).any():
            if lost := [name for name in names if not matches(kept, [name]).any()]:
                return replace(found, obstacle=f"No '{lost[0]}' event gives a trial.")
            changes = {} if scheme == "within_session" else {"cv": scheme}
            return replace(found, overrides=found.overrides | changes)
    subjects = enough["within_subject"][["errors", "correct"]]
    others = (subjects.sum() - subjects)[subjects.sum(axis="columns") > 0]
    if len(others) > 1 and (others.min(axis="columns") >= MIN_TRIALS).any():
        return replace(found, overrides=found.overrides | {"cv": "cross_subject"})
    obstacle = (
        f"They would give {counted(errors, 'error')} and {counted(correct, 'correct trial')}, and "
        f"folds need {MIN_TRIALS} of each."
    )
    if left_out := sessions["left_out"].sum():
        obstacle += (
            f" Another {left_out} have no whole window of unmarked signal within the recording."
        )
    return replace(found, obstacle=obstacle)
