"""What a FieldTrip struct says of its trials, in ``trialinfo`` and in the ``cfg`` of earlier steps.

Events, artifacts and trial definitions count the samples of the original recording.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from errpnet.aliases import Array
from errpnet.data.contents import Contents
from errpnet.data.events import mark_table
from errpnet.data.formats import structs
from errpnet.data.formats.matfile.values import (
    Struct,
    as_list,
    as_number,
    as_numbers,
    as_rows,
    as_struct,
    as_texts,
    column,
    is_matrix,
)
from errpnet.messages import notify

_MAX_STEPS = 200
_WHOLE_TRIALS = ("summary", "trial", "channel")  # the methods of ft_rejectvisual
_NAMED_BY_TYPE = ("new segment", "bad interval", "boundary", "dc correction")


class Layout(NamedTuple):
    """For each trial, by how many samples its first one follows time zero, and how many it has."""

    firsts: NDArray[Any]
    lengths: NDArray[Any]
    sfreq: float


class History:
    def __init__(self, data: Struct, variables: Struct, layout: Layout, name: str) -> None:
        self.data, self.variables, self.layout, self.name = data, variables, layout, name
        self.count = len(layout.lengths)

    def trial_table(self) -> pd.DataFrame:
        """A row per trial. The columns of a matrix are ``trialinfo1``, ``trialinfo2`` and so on."""
        info = self.data.get("trialinfo")
        if info is None and (found := self._definition) is not None:
            info = found[0][found[1], 3:]
        if (rows := as_struct(info)).size:
            table = rows.table()
        else:
            items = np.asarray(info).tolist() if is_matrix(info) else as_list(info)
            items = [item if isinstance(item, list) else [item] for item in items]
            if self.count not in (1, len(items)) and len(items) == 1:  # a row in place of a column
                items = [[item] for item in items[0]]
            columns = enumerate(zip(*items, strict=False), 1)
            table = pd.DataFrame(
                {f"trialinfo{number}": column(values) for number, values in columns}
            )
        if len(table.columns) and len(table) != self.count:
            problem = f"its trialinfo has {len(table)} rows for {self.count} trials"
            raise structs.misshapen(self.name, "FieldTrip", problem)
        return table.reindex(range(self.count)).dropna(axis="columns", how="all")

    def events_at_zero(self) -> list[str]:
        if not self._events.size or (origins := self._origins) is None:
            return [""] * self.count
        samples, labels = as_numbers(self._events.each("sample")), np.array(self._labels())
        zeros = origins - self.layout.firsts * self._step
        return ["/".join(dict.fromkeys(labels[np.abs(samples - zero) < 1])) for zero in zeros]

    def with_events(self, contents: Contents, starts: NDArray[Any]) -> Contents:
        """Continuous contents, whose pieces begin at ``starts``, with their events and marks."""
        contents = replace(contents, marked=self.marks(0, starts))
        if not self._events.size:
            return contents
        if (origins := self._origins) is None:
            notify(
                "Its events are not used, as no sampleinfo says where they lie in it.", self.name
            )
            return contents
        samples = as_numbers(self._events.each("sample"))
        offsets = np.round((samples - origins[:, np.newaxis]) / self._step)
        pieces, rows = np.nonzero((offsets >= 0) & (offsets < self.layout.lengths[:, np.newaxis]))
        positions = starts[pieces] + offsets[pieces, rows]
        lengths = as_numbers(self._events.each("duration"))[rows] / self._step
        labels = np.array(self._labels(), object)[rows].tolist()
        fields = self._events.table(without=["sample"]).iloc[rows]
        return structs.annotated(contents, "events", positions, lengths, labels, self.name, fields)

    def marks(self, segments: ArrayLike, shifts: NDArray[Any]) -> pd.DataFrame:
        """The artifacts in ``cfg.artfctdef``. Each trial's first sample goes to its shift."""
        tables = [mark_table()]
        if (origins := self._origins) is None:
            return tables[0]
        lengths = self.layout.lengths[:, np.newaxis]
        for kind, bounds in self._artifacts():
            starts = np.floor((bounds[:, 0] - origins[:, np.newaxis]) / self._step)
            stops = np.ceil((bounds[:, 1] + 1 - origins[:, np.newaxis]) / self._step)
            if kind in _WHOLE_TRIALS:  # a rejected trial says nothing against one that overlaps it
                found = (np.abs(starts) <= 1) & (stops >= lengths - 1)
            else:
                found = (starts < lengths) & (stops > 0)
            trials = np.nonzero(found)[0]
            first, stop = (
                edge.clip(0, lengths)[found] + shifts[trials] for edge in (starts, stops)
            )
            segment = np.broadcast_to(segments, self.count)[trials]
            tables.append(mark_table(first, stop, [kind] * len(trials), segment))
        return pd.concat(tables, ignore_index=True).drop_duplicates(ignore_index=True)

    def selection(self) -> tuple[NDArray[np.int64] | None, int]:
        """Each trial's number among those that were defined, and how many those were."""
        if self._definition is None:
            return None, 0
        definition, rows = self._definition
        return rows, len(definition)

    @cached_property
    def _steps(self) -> list[Struct]:
        """The ``cfg`` of each step, the last first, as far back as there was one input."""
        steps: list[Struct] = []
        step = self.data.struct("cfg")
        while step.size == 1 and len(steps) < _MAX_STEPS:
            steps.append(step)
            step = step.struct("previous")
        return steps

    @cached_property
    def _step(self) -> float:
        """How many samples were recorded for each that is left after resampling."""
        rates = [as_number(step.get("origfs")) for step in self._steps]
        recorded = next((rate for rate in reversed(rates) if rate > 0), self.layout.sfreq)
        return recorded / self.layout.sfreq

    @cached_property
    def _origins(self) -> Array | None:
        """The number that each trial's first sample had in the recording."""
        bounds = as_rows(self.data.get("sampleinfo"), 2)
        if len(bounds) == self.count:
            spans = (bounds[:, 1] - bounds[:, 0] + 1) / self._step
            if (np.abs(spans - self.layout.lengths) <= 2).all():
                return np.asarray(np.round(bounds[:, 0]))
        # A whole recording's time axis starts at its first sample, and outlasts resampling.
        definitions = [as_rows(step.get("trl"), 3) for step in self._steps]
        whole = all(len(rows) <= 1 and (rows[:, 0] - 1 == rows[:, 2]).all() for rows in definitions)
        if (
            self.count == 1
            and whole
            and self.layout.firsts[0] >= 0
            and (self._step != 1 or not len(bounds))
        ):
            return np.asarray(self.layout.firsts * self._step + 1)
        return None

    @cached_property
    def _definition(self) -> tuple[Array, NDArray[np.int64]] | None:
        """The longest ``trl`` that has every trial, and the row of each."""
        if (origins := self._origins) is None:
            return None
        zeros = np.round(origins - self.layout.firsts * self._step)
        found = [as_rows(step.get(field), 3) for step in self._steps for field in ("trl", "trlold")]
        for definition in sorted(found, key=len, reverse=True):
            row_at = {
                zero: row for row, zero in enumerate(np.round(definition[:, 0] - definition[:, 2]))
            }
            rows = np.array([row_at.get(zero, -1) for zero in zeros])
            if (np.diff(rows, prepend=-1) > 0).all():
                return definition, rows
        return None

    @cached_property
    def _events(self) -> Struct:
        """What ft_read_event gave: in a ``cfg``, or saved beside the data."""
        places = (self.data, *self._steps, self.variables)
        found = (place.struct(field) for place in places for field in ("event", "events"))
        return next((events for events in found if events.has("sample")), Struct.of({}))

    def _labels(self) -> list[str]:
        kinds, values = (as_texts(self._events.each(field)) for field in ("type", "value"))
        return [
            kind if not value or kind.casefold() in _NAMED_BY_TYPE else value
            for kind, value in zip(kinds, values, strict=True)
        ]

    def _artifacts(self) -> list[tuple[str, Array]]:
        """With ``crittoilim``, the user has let pass the artifacts that are left."""
        definitions = [step.struct("artfctdef") for step in self._steps]
        if any(definition.get("crittoilim") is not None for definition in definitions):
            return []
        return [
            (kind, as_rows(definition.get(f"{kind}.artifact"), 2))
            for definition in definitions
            for kind in definition.fields
        ]
