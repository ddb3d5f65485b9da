"""MNE's own format: continuous signal or epochs."""

import gzip
import struct
from pathlib import Path

import mne

from errpnet.data.contents import Contents
from errpnet.data.from_mne import contents_of
from errpnet.data.limits import check_shape, truncated
from errpnet.data.options import Options

_FILE_ID = 100
_BLOCK_START = 104
_BLOCK_END = 105
_REFERENCE_BLOCK, _EPOCHS_BLOCK = 118, 373


def read(path: Path, name: str, options: Options) -> Contents:
    if _EPOCHS_BLOCK in _blocks(path):
        return contents_of(mne.read_epochs(path, preload=False, verbose="error"), name, options)
    raw = mne.io.read_raw_fif(path, verbose="error")
    if path.suffix.lower() == ".gz":  # each piece would be unpacked from the file's start
        check_shape(name, len(raw.ch_names), raw.n_times)
        raw.load_data(verbose="error")
    return contents_of(raw, name, options)


def parts(path: Path) -> list[Path]:
    """The further files of a recording that MNE split."""
    stem = path.name.removesuffix(".fif")
    found: list[Path] = []
    while True:
        n = len(found) + 1
        names = {f"{stem}-{n}.fif", path.name.replace("split-01", f"split-{n + 1:02}")}
        more = [path.with_name(name) for name in names - {path.name}]
        more = list(filter(Path.is_file, more))
        # A user's own "run-1.fif" beside "run.fif" is a recording by itself.
        if not more or _REFERENCE_BLOCK not in _blocks(path):
            return found
        found.append(more[0])


def _blocks(path: Path) -> set[int]:
    """The kinds of block in a file, all of which must end: MNE reads a cut file up to the cut."""
    kinds = set()
    depth = 0
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        while len(header := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", header)
            here = file.tell()
            if size < 0 or (here == 16 and kind != _FILE_ID):
                raise truncated(path, "it is not made of FIF tags")
            if kind == _BLOCK_START:
                depth += 1
                kinds.add(int.from_bytes(file.read(4), "big"))
            elif kind == _BLOCK_END:
                depth -= 1
            if following < 0:
                break
            file.seek(max(following, here + size))
    if depth or not kinds:
        raise truncated(path, "it ends before its data does")
    return kinds
