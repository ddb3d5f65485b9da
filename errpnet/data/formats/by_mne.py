"""The formats that MNE's readers open, with what each of those readers needs around it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np

from errpnet.aliases import Array
from errpnet.data.channels import is_electrode
from errpnet.data.contents import Contents
from errpnet.data.endings import maker_of, sibling, suffix_of
from errpnet.data.formats.letter_case import opened_as
from errpnet.data.from_mne import contents_of, raw_contents, read_piece
from errpnet.data.limits import check_whole
from errpnet.data.options import Options
from errpnet.data.refusals import missing_part, require_package, unknown_format
from errpnet.messages import notify

_NEDF_HEADER = 10240  # bytes
_NEDF_RECORD = 5  # samples
_MEG = (".sqd", ".con")  # these systems may record EEG too


def read(path: Path, name: str, options: Options) -> Contents:
    if reader := _READERS.get(maker_of(path) or suffix_of(path)):
        with mne.use_log_level("error"):  # some readers log whatever they are told
            return reader(path, name, options)
    if suffix_of(path) in _MEG:
        return contents_of(mne.io.read_raw(path, verbose="error"), name, options)
    raise unknown_format(path)


def _nihon_kohden(path: Path, name: str, options: Options) -> Contents:
    reader = partial(mne.io.read_raw_nihon, encoding=options.encoding or "utf-8", verbose="error")
    raw = opened_as(reader, path, ".EEG", ".21E", ".LOG", ".PNT")
    if not sibling(path, f"{path.stem}.LOG"):
        notify(f"Its events are not read: it needs {path.stem}.LOG beside it.", name)
    blocks = raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]
    last = blocks[-1]
    claimed = int(last["address"]) + 2 * int(last["n_samples"]) * (int(last["n_channels"]) + 1)
    check_whole(path, claimed, path.stat().st_size)
    joins = np.cumsum([block["n_samples"] for block in blocks])[:-1].tolist()

    def read_by_block(rows: Sequence[int], start: int, stop: int) -> Array:
        """MNE misplaces the samples of a piece that runs from the middle of a block to the next."""
        cuts = [start, *(join for join in joins if start < join < stop), stop]
        return np.hstack([read_piece(raw, rows, low, high) for low, high in pairwise(cuts)])

    contents = raw_contents(raw, name, "uV", read_by_block)
    # MNE takes every name with a Z in it, such as CZ, for something other than EEG.
    pairs = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return replace(contents, types=["eeg" if is_electrode(n) else t for n, t in pairs], joins=joins)


def _nedf(path: Path, name: str, options: Options) -> Contents:
    require_package(path, "defusedxml")
    raw = mne.io.read_raw_nedf(path, verbose="error")
    layout = raw._raw_extras[0]
    check_whole(path, _NEDF_HEADER + layout["n_full"] * layout["dt"].itemsize, path.stat().st_size)

    def read_by_record(rows: Sequence[int], start: int, stop: int) -> Array:
        """MNE reads too little for a piece that begins inside a record."""
        first = start - start % _NEDF_RECORD
        first = min(first, max(raw.n_times // _NEDF_RECORD - 1, 0) * _NEDF_RECORD)
        return read_piece(raw, rows, first, stop)[:, start - first :]

    return raw_contents(raw, name, "V", read_by_record)


def _nicolet(path: Path, name: str, options: Options) -> Contents:
    reader = partial(mne.io.read_raw_nicolet, ch_type="eeg", verbose="error")
    raw = opened_as(reader, path, ".data", ".head")
    check_whole(path, 2 * len(raw.ch_names) * raw.n_times, path.stat().st_size)
    return contents_of(raw, name, options, "uV")


def _eximia(path: Path, name: str, options: Options) -> Contents:
    """MNE gives its numbers in microvolts, so their size has to tell the unit."""
    raw = mne.io.read_raw_eximia(path, verbose="error")
    return replace(contents_of(raw, name, options), unit=None)


def _mef(path: Path, name: str, options: Options) -> Contents:
    require_package(path, "pymef")
    if not any(path.glob("*.timd")):
        raise missing_part(path, "a .timd folder for each channel")
    raw = mne.io.read_raw(path.absolute(), verbose="error")
    # The format has no types, and MNE takes every channel for a depth electrode.
    return replace(contents_of(raw, name, options), types=None)


def _blackrock(path: Path, name: str, options: Options) -> Contents:
    raw = mne.io.read_raw_nsx(path, verbose="error")
    types = ["eeg" if kind == "seeg" else kind for kind in raw.get_channel_types()]
    return replace(contents_of(raw, name, options), types=types)


_READERS = {
    "nihon_kohden": _nihon_kohden,
    "nicolet": _nicolet,
    "blackrock": _blackrock,
    ".nedf": _nedf,
    ".nxe": _eximia,
    ".mefd": _mef,
}
