"""The columns of logs and of event tables: finding one by name, and what its cells say."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.events import AWAITS_CLASS, label_text
from errpnet.data.formats.cells import MISSING, as_numbers, is_number, split_unit
from errpnet.messages import ErrpnetError

OWN_COLUMNS = ("segment", "sample", "event", "code")
_RESPONSE_TIME = re.compile(r"(^|[._])(rt|response_?time|reaction_?time)$")
_FIRST_OF_LIST = re.compile(r"\[\s*([^,\]]*).*\]")


def header_key(header: str) -> str:
    """``Trial Type`` and ``trialType`` are ``trial_type``, and ``RT (ms)`` is ``rt``."""
    return re.sub(r"[ -]|(?<=[a-z])(?=[A-Z][a-zD])", "_", split_unit(header)[0]).casefold()


def find_header(name: str, headers: Iterable[str]) -> str | None:
    """The header that is spelt most like a name."""
    headers = list(headers)
    for key in (str, str.casefold, header_key):
        if found := [header for header in headers if key(header) == key(name)]:
            return found[0]
    return None


def fields_of(events: pd.DataFrame) -> dict[str, str]:
    """The further columns of an events table, by the names that the file gave them."""
    further = [str(column) for column in events if column not in (*OWN_COLUMNS, AWAITS_CLASS)]
    return {column.removesuffix("_metadata"): column for column in further}


def field_named(name: str, events: pd.DataFrame) -> str | None:
    """The column of an events table that holds a field."""
    fields = fields_of(events)
    return fields.get(find_header(name, fields) or "")


def names_response_time(header: str) -> bool:
    return bool(_RESPONSE_TIME.search(header_key(header)))


def labels_in(column: "pd.Series[Any]") -> NDArray[np.object_]:
    """A column as text, which is empty where a value is missing."""
    texts = [
        label_text(cell).strip("'\xa0") for cell in column.astype(object).where(column.notna(), "")
    ]
    return np.array(["" if text == "n/a" else text for text in texts], dtype=object)


def joined_labels(columns: Sequence["pd.Series[Any]"]) -> NDArray[np.object_]:
    """Each row's filled cells as one name: ``response/0``."""
    rows = zip(*map(labels_in, columns), strict=True)
    return np.array(["/".join(filter(None, row)) for row in rows], dtype=object)


def numbers_in(column: "pd.Series[Any]", where: str) -> Array:
    """A column as numbers, with NaN for empty cells. Of PsychoPy's lists, the first counts."""
    if column.dtype.kind in "iuf":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    texts = [_FIRST_OF_LIST.sub(r"\1", text).strip() for text in labels_in(column)]
    if wrong := [text for text in texts if text not in MISSING and not is_number(text)]:
        raise ErrpnetError(f"{where} holds '{wrong[0][:40]}', which is no number. Fix or empty it.")
    # A list's cells have decimal points; a lone comma is a decimal one.
    decimal = "," if not any("." in text for text in texts) else "."
    return as_numbers(pd.Series(texts, index=range(1, len(texts) + 1), dtype=str), decimal, where)
