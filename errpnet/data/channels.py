"""Channel names: their standard spelling, what they measure, and where they sit."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache

import mne
import numpy as np

from errpnet.aliases import Array
from errpnet.data.inputs import kind_by_name, kind_if_spare

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8", "p08": "PO8", "p07": "PO7"}
_DECORATION = re.compile(r"^(eeg|raw)[\s_:.-]+|[\s_-]+(ref|le|avg|car)\.*$|\.+$", re.IGNORECASE)
_NUMBERED = re.compile(r"([A-Z])(\d+)")
# Places that caps have beyond the template, and the usual names of eye and spare inputs.
_NOT_SOCKETS = re.compile(r"[TE][12]|[FPT]1[12]|O(9|10)|I[34]|X\d+")

Position = tuple[float, float, float]
NOWHERE: Position = (0.0, 0.0, 0.0)  # among a file's positions: the template does not apply


@cache
def _template() -> dict[str, Position]:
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


def typed_name(name: str) -> str:
    """`standard_name` of what a user typed. ``T3`` stays, as the recording may have that socket."""
    return (
        name.upper() if name.casefold() in _OLD_NAMES and name[0] in "tT" else standard_name(name)
    )


def standard_names(names: Iterable[str]) -> list[str]:
    """The `standard_name` of each of a recording's channels. Sockets are not respelt."""
    given = [str(name).strip() for name in names]
    sockets = sockets_among(given)
    return [name if name in sockets else standard_name(name) for name in given]


def sockets_among(names: Collection[str]) -> set[str]:
    """The names that number an amplifier's inputs, as BioSemi's ``A1`` to ``H32`` do.

    Some of those, such as ``C3``, are also places on the scalp, so only the company that a name
    keeps can tell: no cap has a ``C17`` or a ``B4``.
    """
    bare = {name: _DECORATION.sub("", name).strip().upper() for name in names}
    banks = {name: text[0] for name, text in bare.items() if _NUMBERED.fullmatch(text)}
    electrodes = {name for name in names if is_electrode(name)}
    strangers = Counter(
        bank
        for name, bank in banks.items()
        if name not in electrodes and not _NOT_SOCKETS.fullmatch(bare[name])
    )
    # EGI's users rename some of E1 to E256 after their places, so that bank proves nothing.
    if strangers.total() - strangers["E"] >= max(len(electrodes), 1):
        return set(banks)
    needed = 1 if electrodes <= set(banks) else 3
    numbered = {bank for bank, count in strangers.items() if count >= needed}
    if {f"T{number}" for number in range(1, 9)} <= set(bare.values()):  # T3 beside T7
        numbered.add("T")
    return {name for name, bank in banks.items() if bank in numbered}


def find_channels(wanted: Iterable[str], channels: Sequence[str]) -> tuple[list[int], list[str]]:
    """The rows of the wanted channels that are among ``channels``, and the names that are not.

    Letter case and spelling do not count, unless two of the channels differ in nothing else.
    """
    exact = {name: row for row, name in enumerate(channels)}
    folded = {name.casefold(): row for row, name in enumerate(channels)}
    found = [(name, exact.get(name, folded.get(name.casefold()))) for name in wanted]
    if any(row is None for _, row in found):
        spelt = {standard_name(name): row for name, row in exact.items()}
        found = [(n, spelt.get(standard_name(n)) if row is None else row) for n, row in found]
    return [row for _, row in found if row is not None], [n for n, row in found if row is None]


def is_electrode(name: str) -> bool:
    """Whether a name, however it is spelt, is an electrode of the 10-05 system."""
    return standard_name(name) in _template()


def spare_inputs(names: Sequence[str]) -> dict[str, str]:
    """``name -> kind`` of the spare inputs among channels that might all be EEG.

    ``X1`` or ``BIP1`` is one beside a cap. Without a cap, it is how the EEG is called.
    """
    spare = {name: kind for name in names if (kind := kind_if_spare(name))}
    if "X16" in spare:  # no amplifier has so many to spare, so these are a dense cap's
        spare = {name: kind for name, kind in spare.items() if not re.fullmatch(r"X\d+", name)}
    cap = [name for name in names if name not in spare]
    return spare if len(cap) > len(spare) or any(map(is_electrode, cap)) else {}


def eeg_among(names: Sequence[str]) -> list[str]:
    """The channels whose names do not say that they are something else."""
    possible = [name for name in names if not kind_by_name(name)]
    spare = spare_inputs(possible)
    return [name for name in possible if name not in spare]


def own_positions(names: Sequence[str], known: Mapping[str, Position]) -> dict[str, Position]:
    """A recording's positions, with `NOWHERE` for sockets that the template would place.

    That stays true of any channels that are picked later, when their company no longer shows it.
    """
    sockets = sockets_among(names)
    return {name: NOWHERE for name in names if name in sockets and name in _template()} | {**known}


def channel_positions(
    names: Sequence[str], known: Mapping[str, Sequence[float]] | None = None
) -> Array:
    """Positions ``(channels, 3)`` in metres in the head frame; NaN where there is none.

    The file's own positions (``known``) are used if they cover the channels at least as well as
    the 10-05 template does. The two are never mixed, as their heads differ in size.
    """
    known = known or {}
    nowhere = _nowhere(known)
    own = _look_up(names, {name: place for name, place in known.items() if name not in nowhere})
    return min(own, template_positions(names, known), key=lambda xyz: np.isnan(xyz).sum())


def template_positions(
    names: Sequence[str], known: Mapping[str, Sequence[float]] | None = None
) -> Array:
    """`channel_positions` in the template alone. ``known`` only shows which names are sockets."""
    known = known or {}
    sockets = sockets_among(known) | _nowhere(known)
    return _look_up(names, {n: place for n, place in _template().items() if n not in sockets})


def _nowhere(known: Mapping[str, Sequence[float]]) -> set[str]:
    return {name for name in known if name in _template() and tuple(known[name]) == NOWHERE}


def _look_up(names: Sequence[str], places: Mapping[str, Sequence[float]]) -> Array:
    return np.array([places.get(name, (np.nan,) * 3) for name in names], float).reshape(-1, 3)
