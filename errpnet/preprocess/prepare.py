"""From a data set to trials: read, apply the fixed steps, label and cut."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.dataset import Dataset, Source
from errpnet.data.events import describe_events, matches, with_metadata
from errpnet.data.recording import Recording
from errpnet.data.trials import CORRECT, ERROR, UNLABELLED, Trials, join_trials
from errpnet.messages import ErrpnetError, notify
from errpnet.preprocess.cache import cached
from errpnet.preprocess.epoching import cut_trials
from errpnet.preprocess.fixed import apply_fixed_steps
from errpnet.preprocess.packing import pack_trials, unpack_trials
from errpnet.preprocess.settings import Adaptable, Preprocessing, shared_settings

_FILES_TO_SHOW = 10


@dataclass(frozen=True)
class Request:
    """Everything besides the recording that decides which trials come out of it.

    Attributes:
        margin: Seconds wanted on each side of the window.
        predicting: The settings are a checkpoint's and must be met exactly; labels are optional.
    """

    settings: Adaptable
    error: tuple[str, ...]
    correct: tuple[str, ...]
    unlabelled: tuple[str, ...] = ()
    margin: float = 0.0
    predicting: bool = False

    def key(self) -> dict[str, Any]:
        """The request as plain values, for the cache."""
        return vars(self) | {"settings": Preprocessing(**vars(self.settings)).to_config()}


@dataclass(frozen=True)
class Prepared:
    """One recording's trials, and how many it had before any was left out."""

    trials: Trials
    n_events: int


def prepare_trials(
    dataset: Dataset, settings: Adaptable, margin: float = 0.0, *, predicting: bool = False
) -> Trials:
    """The trials of all of a data set's recordings, which are read one at a time.

    Recordings that differ are narrowed to the channels, rate and window that all can give.
    """
    request = Request(
        settings, dataset.error, dataset.correct, dataset.unlabelled, margin, predicting
    )
    parts = [prepare_source(source, request) for source in dataset.sources]
    adapted = [Preprocessing.of(part.trials) for part in parts]
    if any(one != adapted[0] for one in adapted):
        if not predicting:
            settings = shared_settings(settings, adapted)
            request = replace(request, settings=settings)
            parts = [prepare_source(source, request) for source in dataset.sources]
        if any(part.trials.preprocessing != parts[0].trials.preprocessing for part in parts):
            # Where the files allowed different filters, new data gets those that were asked for.
            stored = replace(
                Preprocessing.of(parts[0].trials),
                highpass=settings.highpass,
                lowpass=settings.lowpass,
                notch=settings.notch,
            )
            first = replace(parts[0].trials, preprocessing=stored.to_config())
            parts[0] = replace(parts[0], trials=first)

    earlier: Counter[tuple[str, str]] = Counter()
    numbered = []
    for source, part in zip(dataset.sources, parts, strict=True):
        meta = part.trials.meta
        meta = meta.assign(trial=meta["trial"] + earlier[source.subject, source.session])
        earlier[source.subject, source.session] += part.n_events
        ids = {"subject": source.subject, "session": source.session, "run": source.run}
        meta = with_metadata(pd.DataFrame(ids, index=meta.index), meta)
        numbered.append(replace(part.trials, meta=meta, simulated=dataset.simulated))
    return join_trials(numbered)


def prepare_source(source: Source, request: Request) -> Prepared:
    """Read one recording and cut its trials, or take them from the cache."""
    fingerprint = source.fingerprint
    if fingerprint is None:
        return _prepare(source, request)
    return cached(
        lambda: ["trials", source.name, fingerprint(), request.key()],
        lambda: _prepare(source, request),
        lambda part: pack_trials(part.trials, n_events=part.n_events),
        lambda content, arrays: Prepared(unpack_trials(content, arrays), content["n_events"]),
    )


def _prepare(source: Source, request: Request) -> Prepared:
    recording = source.load()
    settings = request.settings.adapt(recording, exact=request.predicting)
    chosen, labels = label_events(recording, request)
    if not chosen.any():
        notify(f"No trials: the events are {describe_events(recording.events)}.", recording.name)
    filtered = apply_fixed_steps(recording, settings)
    margin = round(request.margin * filtered.sfreq)
    trials = cut_trials(filtered, filtered.events[chosen], labels[chosen], settings, margin)
    return Prepared(trials, int(chosen.sum()))


def label_events(
    recording: Recording, request: Request
) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Which events are trials, and each event's class."""
    events = recording.events
    error, correct = matches(events, request.error), matches(events, request.correct)
    if (error & correct).any():
        raise ErrpnetError(
            f"In {recording.name}, data.error and data.correct both match "
            f"{describe_events(events[error & correct])}. Give each its own events."
        )
    chosen = error | correct
    if request.unlabelled:
        chosen = chosen | matches(events, request.unlabelled)
    elif request.predicting and not recording.continuous:
        chosen = np.ones_like(chosen)
    return chosen, np.select([error, correct], [ERROR, CORRECT], UNLABELLED)


def check_events(dataset: Dataset, metas: Sequence[pd.DataFrame] | None = None) -> None:
    """Refuse a class that has no event name, or a name that none of the trials go by.

    One session may well lack errors, so this looks at the trials of all subjects (``metas``).
    Without them, it only checks that both classes are named.
    """
    for key, names in (("error", dataset.error), ("correct", dataset.correct)):
        if not names:
            _refuse_event(dataset, key, None)
        if metas is not None:
            check_named_events(dataset, key, names, metas)


def check_named_events(
    dataset: Dataset, key: str, names: Sequence[str], metas: Sequence[pd.DataFrame]
) -> None:
    """Refuse a name in ``data.<key>`` that none of the trials go by."""
    for name in names:
        if not any(matches(meta, [name]).any() for meta in metas):
            _refuse_event(dataset, key, name)


def _refuse_event(dataset: Dataset, key: str, name: str | None) -> NoReturn:
    shown = dataset.sources[:_FILES_TO_SHOW]
    events = pd.concat([source.load().events for source in shown])
    where = shown[0].name
    if len(dataset.sources) > 1:
        where = f"The data ({where} and {len(dataset.sources) - 1} more)"
    if name is not None and matches(events, [name]).any():
        raise ErrpnetError(
            f"{where} has no '{name}' event with a whole window of signal around it. "
            "Shorten the window with preprocess.tmin and preprocess.tmax."
        )
    problem = f"needs data.{key}" if name is None else f"has no event '{name}'"
    has = "It has" if shown == dataset.sources else f"Its first {len(shown)} recordings have"
    fix = f"Set data.{key} to one of them."
    if events["event"].nunique() == 1:
        fix = "That is one class only: add recordings that hold the other."
    raise ErrpnetError(f"{where} {problem}. {has}: {describe_events(events)}. {fix}")
