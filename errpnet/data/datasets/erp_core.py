"""``data=erp_core``: responses in the flankers task of ERP CORE (Kappenman and others 2021).

A response's code gives the hand, the flankers and the target's side: it is an error where the
first and last digits differ.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from errpnet.data.dataset import Source
from errpnet.data.discovery import visible_files
from errpnet.data.events import event_key, matches
from errpnet.data.files import resolve_path, sources_of
from errpnet.data.options import Options
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError

_CLASSES = {"correct": ("111", "121", "212", "222"), "error": ("112", "122", "211", "221")}
# As BIDS, or as the authors' own folders, which also hold processed copies under longer names.
_RECORDING = re.compile(r"sub-\w+?_(ses-\w+?_)?task-(ERN|flankers)_eeg\.(set|bdf)|\d+_ERN\.set")
_SUBJECT = r"(?:^|/)(?:sub-)?(?P<subject>[^\W_]+)_[^/]*$"


def sources(path: str | None) -> list[Source]:
    """The flankers recording of each subject under ``path``. The other tasks reuse its codes."""
    if path is None:
        raise ErrpnetError(
            "data=erp_core needs its files. Download the ERN data from erpinfo.org/erp-core and "
            "set data.path to their folder, or use data=moabb data.dataset=ErpCore2021_ERN."
        )
    root = resolve_path(path)
    files = visible_files(root) if root.is_dir() else [root]
    if not (found := [file for file in files if _RECORDING.fullmatch(file.name)]):
        raise ErrpnetError(
            f"{root} holds no file like sub-001_task-ERN_eeg.set or 1_ERN.set. "
            "Set data.path to the folder that does."
        )
    listed = sources_of(found, root, _SUBJECT, Options())
    for one, other in pairwise(listed):
        if one.subject == other.subject:
            raise ErrpnetError(
                f"{one.name} and {other.name} are both subject {one.subject}'s one recording, "
                "whose trials would count twice. Set data.path to a folder with one of them."
            )
    return [
        replace(
            source,
            load=partial(_read, source.load),
            fingerprint=partial(_hash, source.fingerprint) if source.fingerprint else None,
        )
        for source in listed
    ]


def _hash(fingerprint: Callable[[], str]) -> str:
    return f"erp_core-{fingerprint()}"


def _read(load: Callable[[], Recording]) -> Recording:
    recording = load()
    events = recording.events.copy()
    events["code"] = np.where(events["code"] == "", events["event"].map(event_key), events["code"])
    for name, codes in _CLASSES.items():
        events.loc[matches(events, codes), "event"] = name
    return replace(recording, events=events)
