"""Events from a trigger line: a channel, a column or a stream with a value per sample."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Floats
from errpnet.data.events import event_table, label_text


def marker_steps(labels: Sequence[str] | NDArray[np.generic]) -> tuple[NDArray[np.intp], list[str]]:
    """Where a label per sample takes a new value, and that value.

    Between events a marker is empty, 0 or false. Where it is mostly empty or -1, a 0 is an event.
    """
    value_index, values = pd.factorize(np.asarray(labels), use_na_sentinel=False)
    texts = ["0" if text.casefold() == "false" else text for text in map(label_text, values)]
    name_index, names = pd.factorize(np.array(texts, dtype=object))
    codes = name_index[value_index]
    commonest = names[np.bincount(codes).argmax()]
    resting = np.isin(names, ["", commonest if commonest in ("", "-1") else "0"])[codes]
    starts = (np.diff(codes, prepend=-1) != 0) & ~resting
    starts[0] &= bool(resting.any())  # on a line that never rests, the first level is no event
    return np.flatnonzero(starts), names[codes[starts]].tolist()


def line_events(
    pieces: Iterable[Floats], sfreq: float, mask: int | None, line: str, name: str
) -> pd.DataFrame:
    """The events of the marker channel ``line`` of the file ``name``, given in pieces."""
    signal = np.concatenate(list(pieces))
    signal = np.where(np.isfinite(signal), signal, 0.0)
    if np.abs(signal).max() < 0.1:  # it was taken for EEG, and scaled from microvolts to volts
        signal = signal * 1e6
    codes = signal.round() + 0.0  # adding 0 turns -0 into 0
    if (np.diff(codes) != 0).mean() > 0.5:  # an analogue input
        return event_table([], [])
    return event_table(*marker_steps(codes))
