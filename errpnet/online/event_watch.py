"""Markers as they come in, matched against names as a recording's events are."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from errpnet.data.events import event_table, masked_name, matches, set_aside
from errpnet.data.options import Options
from errpnet.data.sequences import any_of, find_events, may_be_sequence
from errpnet.messages import ErrpnetError
from errpnet.training.checkpoint import Checkpoint

_HISTORY = 200  # markers, from which the length of a trial is judged
_TICKS = 1e6  # in a second


class EventWatch:
    """Tells which markers go by some names, with ``data.mask`` and ``data.delay`` as in training.

    ``delay`` and ``mask`` take the place of the checkpoint's. With ``per_event`` the names are
    time zero, so their delay must be known.
    """

    def __init__(
        self,
        names: Sequence[str],
        checkpoint: Checkpoint,
        delay: float | str | None,
        mask: int | None,
        *,
        per_event: bool,
    ) -> None:
        stored = checkpoint.labelling
        options = Options(
            delay=stored.get("delay") if delay is None else delay,
            mask=stored.get("mask") if mask is None else mask,
        )
        if isinstance(options.delay, str) and per_event:
            raise ErrpnetError(
                f"Time zero is {options.delay} after each event, which a marker does not tell. "
                "Send a marker at that moment, name it in data.events, and set data.delay=0."
            )
        self._names, self._mask = names, options.mask
        self._delay = options.delay if isinstance(options.delay, float) else 0.0
        n_kept = _HISTORY if any(map(may_be_sequence, names)) else 1
        self._seen: deque[tuple[str, float]] = deque(maxlen=n_kept)

    def onset(self, event: str, time: float) -> float | None:
        """Time zero of a marker that goes by one of the names. None for any other."""
        if self._mask is not None and not (event := masked_name(event, self._mask)):
            return None
        self._seen.append((event, time))
        samples = [round((at - time) * _TICKS) for _, at in self._seen]
        events = event_table(0, [name for name, _ in self._seen]).assign(sample=samples)
        if any_of(find_events(events, self._names), self._names, len(events))[-1]:
            return time + self._delay
        # Beside data.at, the start of a trial went by such a name, and was not moved.
        aside = set_aside(event_table(0, [event]), np.ones(1, dtype=bool))
        return time if matches(aside, self._names)[0] else None
