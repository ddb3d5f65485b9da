"""Saying truly why a file cannot be read: a missing package, a variant, another kind, or damage."""

import gzip
import importlib.util
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from errpnet import plugins
from errpnet.data.endings import (
    AMBIGUOUS,
    ARRAYS,
    MAKERS,
    TABLES,
    first_bytes,
    native_endings,
    suffix_of,
)
from errpnet.data.limits import truncated
from errpnet.messages import ErrpnetError, listing

_EXTRAS = {"antio": "ant", "pymef": "mef"}
_HEADERS = {
    **dict.fromkeys((".eeg", ".vmrk"), (".vhdr",)),
    ".dat": (".vhdr", ".dap", ".lay"),
    ".data": (".head",),
    ".fdt": (".set",),
}
_ENDS_EARLY = (EOFError, struct.error, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile)
_SAYS_DAMAGE = re.compile(r"truncated|corrupt|could not read bytes|unexpected end", re.IGNORECASE)

# How a file begins that stands in for a recording, and what to say of it.
_STAND_INS = {
    rb"version https://git-lfs": "is a pointer of Git LFS. Fetch its content with git lfs pull.",
    rb"(\.\./)*(\.git)?/annex/objects/": "is a pointer of git-annex. Fetch it with datalad get.",
    rb"(?i)\s*<(!doctype html|html)": "holds a web page, as a damaged download does. "
    "Download it again.",
    rb"\x00\x05\x16\x07": "holds only what macOS notes about another file. Give that file.",
}
# How other kinds of file begin: what they are, and the endings that they rightly have.
_KINDS = {
    rb"0 {7}": ("an EDF file", (".edf", ".bdf")),
    rb"\xffBIOSEMI": ("a BDF file", (".bdf", ".edf")),
    rb"GDF \d": ("a GDF file", (".gdf",)),
    rb"\0\0\0\x64\0\0\0\x1f": ("a FIF file", (".fif",)),
    rb"XDF:": ("an XDF file", (".xdf",)),
    rb"MATLAB \d": ("a MATLAB file", (".mat", ".set", ".erp")),
    rb"(\xef\xbb\xbf)?Brain ?Vision [\w -]*Header": ("a BrainVision header", (".vhdr", ".ahdr")),
    rb"(BCI2000V|HeaderLen)=": ("a BCI2000 file", (".dat",)),
    rb"(RIFF.{4}|RF64.{8})CNT ": ("an ANT file", (".cnt",)),
    rb"PK\x03\x04": ("a ZIP archive", (".npz", ".xlsx")),
    rb"\x1f\x8b": ("compressed by gzip", (".fif.gz", ".xdf.gz", ".xdfz")),
}


def unsupported(path: Path, what: str, mend: str) -> ErrpnetError:
    """For a whole file of a known format, in a variant that is not read."""
    return ErrpnetError(f"{path} holds {what}, which errpnet does not read. {mend}")


def unknown_format(path: Path) -> ErrpnetError:
    ending = suffix_of(path)
    if ending in (".eeg", ".avg") and first_bytes(path).startswith(b"Version 3"):
        return unsupported(path, "Neuroscan's epochs or averages", "Give the continuous .cnt file.")
    if headers := _HEADERS.get(ending):
        return ErrpnetError(
            f"{path} is no recording by itself. If it is a part of one, put its header beside it: "
            f"{' or '.join(path.stem + header for header in headers)}. If it is a table, give it "
            "the ending .txt."
        )
    known = dict.fromkeys(native_endings() + MAKERS + AMBIGUOUS + TABLES + ARRAYS)
    return ErrpnetError(
        f"{path} is of no format that errpnet reads. Export it as one of: {listing(known, 40)}. "
        f"Another format needs a reader. {plugins.ADD_PLUGIN}"
    )


def averages(path: Path) -> ErrpnetError:
    return ErrpnetError(
        f"{path} holds averages, and a decoder needs single trials. Export the data from "
        "before the averaging."
    )


def missing_part(path: Path, part: str) -> ErrpnetError:
    where = "in" if path.is_dir() else "beside"
    return ErrpnetError(f"{path} needs {part}, which is not {where} it. Put it there.")


def require_package(path: Path, package: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise _missing_package(path, package)


def _missing_package(path: Path, package: str) -> ErrpnetError:
    target = f"'errpnet[{_EXTRAS[package]}]'" if package in _EXTRAS else package
    return ErrpnetError(
        f"{path} needs the package {package}, which is not installed. Install it with: "
        f"pip install {target}"
    )


def other_kind(path: Path) -> ErrpnetError | None:
    """The error for a file that is plainly not what its ending says."""
    if path.is_symlink() and not path.exists():
        return ErrpnetError(
            f"{path} is a link to a file that is not there. In a DataLad or git-annex data set, "
            "fetch it with datalad get."
        )
    start = first_bytes(path)
    for signature, text in _STAND_INS.items():
        if re.match(signature, start):
            return ErrpnetError(f"{path} {text}")
    for signature, (kind, endings) in _KINDS.items():
        if re.match(signature, start, re.DOTALL) and suffix_of(path) not in endings + TABLES:
            packed = endings[0] in (".npz", ".fif.gz")
            mend = "Unpack it." if packed else f"Give it the ending {endings[0]}."
            return ErrpnetError(f"{path} is {kind}, whatever its name says. {mend}")
    return None


@contextmanager
def translate_read_errors(path: Path) -> Iterator[None]:
    """Each library fails in its own way, and warns of what we check ourselves."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except ErrpnetError:
        raise
    except Exception as error:
        raise _explained(path, error) from error


def _explained(path: Path, error: Exception) -> ErrpnetError:
    if isinstance(error, MemoryError):
        return ErrpnetError(f"{path} does not fit in memory. Split it into runs.")
    if isinstance(error, ModuleNotFoundError) and error.name:
        return _missing_package(path, error.name.partition(".")[0])
    if isinstance(error, OSError) and error.filename:
        return ErrpnetError(
            f"{error.filename} cannot be opened: {error.strerror}. Check that it is there "
            "and that you may read it."
        )
    cause = next(iter(str(error).splitlines()), "").rstrip(". ") or type(error).__name__
    if isinstance(error, NotImplementedError):
        return unsupported(path, f"a variant of its format ({cause})", "Export it as EDF or BDF.")
    if isinstance(error, _ENDS_EARLY) or _SAYS_DAMAGE.search(cause):
        return truncated(path, cause)
    return ErrpnetError(
        f"{path} is not laid out as its reader expects ({cause}). If the program that wrote it "
        "still opens it, export it from there as EDF, BDF or BrainVision."
    )
