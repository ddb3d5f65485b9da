"""From a data set to trials: read, apply the fixed steps, label and cut."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.dataset import Dataset, Source
from errpnet.data.events import describe_events, with_metadata
from errpnet.data.recall import with_eeg
from errpnet.data.trials import Trials, join_trials
from errpnet.memory import check_fits
from errpnet.messages import notify
from errpnet.preprocess.before_event import BeforeEvents
from errpnet.preprocess.cache import Packed, cached
from errpnet.preprocess.classes import label_events
from errpnet.preprocess.epoching import filter_and_cut
from errpnet.preprocess.losses import count_losses
from errpnet.preprocess.packing import pack_trials, unpack_trials
from errpnet.preprocess.settings import Adaptable, Preprocessing, shared_settings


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
    """Trials, with what only their recordings can tell.

    Attributes:
        left_out: How many events gave no trial, by the name of the `Loss`.
        before: For each trial, the means of `BeforeEvents`. None without the recordings.
    """

    trials: Trials
    left_out: Counter[str] = field(default_factory=Counter)
    before: NDArray[np.float32] | None = None

    def __getitem__(self, rows: NDArray[Any]) -> "Prepared":
        before = None if self.before is None else self.before[rows]
        return replace(self, trials=self.trials[rows], before=before)


def prepare_trials(
    dataset: Dataset, settings: Adaptable, margin: float = 0.0, *, predicting: bool = False
) -> Trials:
    """The trials of `prepare_dataset`."""
    return prepare_dataset(dataset, settings, margin, predicting=predicting).trials


def prepare_dataset(
    dataset: Dataset, settings: Adaptable, margin: float = 0.0, *, predicting: bool = False
) -> Prepared:
    """The trials of all of a data set's recordings, which are read one at a time.

    Recordings that differ are narrowed to the channels, rate and window that all can give.
    """
    request = Request(
        settings, dataset.error, dataset.correct, dataset.unlabelled, margin, predicting
    )
    parts = _prepare_all(dataset, request)
    adapted = [Preprocessing.of(part.trials) for part in parts]
    if any(one != adapted[0] for one in adapted):
        if not predicting:
            settings = shared_settings(settings, adapted)
            request = replace(request, settings=settings)
            parts.clear()
            parts = _prepare_all(dataset, request)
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
        earlier[source.subject, source.session] += len(part.trials) + part.left_out.total()
        ids = {"subject": source.subject, "session": source.session, "run": source.run}
        meta = with_metadata(pd.DataFrame(ids, index=meta.index), meta)
        numbered.append(replace(part.trials, meta=meta, simulated=dataset.simulated))
    before = [part.before for part in parts if part.before is not None]
    return Prepared(
        replace(join_trials(numbered), labelling=dataset.labelling),
        sum((part.left_out for part in parts), Counter()),
        np.concatenate(before) if before else None,
    )


def _prepare_all(dataset: Dataset, request: Request) -> list[Prepared]:
    """Each recording's trials. It stops as soon as they are too many to be joined."""
    parts: list[Prepared] = []
    for source in dataset.sources:
        parts.append(prepare_source(source, request))
        if len(parts) > 1:
            check_fits(
                sum(part.trials.x.nbytes for part in parts),
                f"Joining the trials of {len(parts)} recordings, up to {source.name},",
            )
    return parts


def prepare_source(source: Source, request: Request) -> Prepared:
    """Read one recording and cut its trials, or take them from the cache."""
    fingerprint = source.fingerprint
    if fingerprint is None:
        return _prepare(source, request)
    return cached(
        lambda: ["trials", source.name, fingerprint(), request.key()],
        lambda: _prepare(source, request),
        _pack,
        _unpack,
    )


def _pack(part: Prepared) -> Packed | None:
    packed = pack_trials(part.trials, left_out=dict(part.left_out))
    if packed is not None and part.before is not None:
        packed[1]["before"] = part.before
    return packed


def _unpack(content: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> Prepared:
    before = arrays.pop("before", None)
    return Prepared(unpack_trials(content, arrays), Counter(content["left_out"]), before)


def _prepare(source: Source, request: Request) -> Prepared:
    recording = source.load()
    if request.predicting:
        recording = with_eeg(recording, request.settings.inputs)
    settings = request.settings.adapt(recording, exact=request.predicting)
    recording, chosen, labels = label_events(recording, request, request.predicting)
    if not chosen.any():
        events = recording.events
        reason = "it has no events" if events.empty else f"the events are {describe_events(events)}"
        notify(f"No trials: {reason}.", recording.name)
    margin = round(request.margin * settings.resample)
    events = recording.events[chosen]
    before = None if request.predicting else BeforeEvents(recording, events, len(settings.channels))
    trials = filter_and_cut(recording, events, labels[chosen], settings, margin, before)
    return Prepared(
        trials,
        Counter(count_losses(recording, events, settings, len(trials))),
        None if before is None else before.means()[trials.meta["trial"].to_numpy()],
    )
