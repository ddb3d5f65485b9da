"""Channel names: their standard spelling, what they measure, and where they sit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import mne
import numpy as np

from errpnet.aliases import Array

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8", "p08": "PO8", "p07": "PO7"}
_DECORATION = re.compile(r"^(eeg|raw)[\s_:.-]+|[\s_-]+(ref|le|avg|car)\.*$|\.+$", re.IGNORECASE)
_KINDS = {
    "marker": r"marker|trig|event(?![ _](date|duration))|status|^stim|^sti([\s_\d]|$)|label"
    r"|feedback|annotation|^mrk|^trg|^(condition|class|code|target|trial_type)$",
    "eog": r"eog|eye|^(eeg )?([lr]oc\b|[hv]eo|[ils]o[12]$)|^exg\d",
    "other": r"ecg|ekg|emg|aux|gsr|resp|pleth|temp(?!oral)|^acc|gyro|^erg\d|^misc|photo|batt"
    r"|^time|timestamp|counter|index|^unnamed|^(sample|epoch|trial|run|session|subject)s?$"
    r"|quality|imped|^(cq|eq|hsi|pow|delta|theta|alpha|beta|gamma)[._ ]|^analog|^digital"
    r"|^event[ _](date|duration)",
}


@cache
def _template() -> dict[str, tuple[float, float, float]]:
    """The 10-05 system's positions in MNE's head frame."""
    builtin = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in builtin else "standard_1005"
    montage = mne.channels.make_standard_montage(name)
    to_head = mne.channels.compute_native_head_t(montage)
    return {
        channel: tuple(mne.transforms.apply_trans(to_head, position).tolist())
        for channel, position in montage.get_positions()["ch_pos"].items()
    }


@cache
def _spellings() -> dict[str, str]:
    return {name.casefold(): name for name in _template()} | _OLD_NAMES


def standard_name(name: str) -> str:
    """Spell an electrode as the 10-05 system does: ``EEG FP1-Ref`` is ``Fp1``, ``T3`` is ``T7``.

    Any other name is kept, without the space around it.
    """
    name = str(name).strip()
    return _spellings().get(_DECORATION.sub("", name).strip().casefold(), name)


def find_channels(wanted: Iterable[str], channels: Sequence[str]) -> tuple[list[int], list[str]]:
    """The rows of the wanted channels that are among ``channels``, and the names that are not.

    Letter case does not count, unless two of the channels differ in nothing else.
    """
    exact = {name: row for row, name in enumerate(channels)}
    folded = {name.casefold(): row for row, name in enumerate(channels)}
    found = [(name, exact.get(name, folded.get(name.casefold()))) for name in wanted]
    return [row for _, row in found if row is not None], [n for n, row in found if row is None]


def is_electrode(name: str) -> bool:
    """Whether a name, however it is spelt, is an electrode of the 10-05 system."""
    return standard_name(name) in _template()


def kind_by_name(name: str) -> str | None:
    """``marker``, ``eog`` or ``other`` where a name says that a channel is not EEG."""
    for kind, pattern in _KINDS.items():
        if re.search(pattern, name, re.IGNORECASE):
            return kind
    return None


def channel_positions(
    names: Sequence[str], known: Mapping[str, Sequence[float]] | None = None
) -> Array:
    """Positions ``(channels, 3)`` in metres in the head frame; NaN where there is none.

    The file's own positions (``known``) are used if they cover the channels at least as well as
    the 10-05 template does. The two are never mixed, as their heads differ in size.
    """
    best = max((known or {}, _template()), key=lambda table: sum(n in table for n in names))
    return np.array([best.get(name, (np.nan,) * 3) for name in names], dtype=float).reshape(-1, 3)
