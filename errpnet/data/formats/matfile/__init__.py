"""MATLAB's files of any version. A variable or a field is parsed only when it is asked for.

SciPy's reader crashes the interpreter on some damaged files, loads a long recording whole, and
opens neither tables nor strings. So versions 5 to 7.3 are parsed here.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from errpnet.data.formats.matfile import v5, v73
from errpnet.data.formats.matfile.values import Struct, from_array
from errpnet.data.limits import check_values, check_whole, truncated
from errpnet.messages import ErrpnetError


@contextmanager
def open_matlab(path: Path) -> Iterator[Struct]:
    """A file's variables, as the fields of a struct that serves until the block ends."""
    with path.open("rb") as file:
        header = file.read(128)
    if v73.is_hdf5(path):
        with v73.opened(path) as variables:
            yield variables
    elif header[126:] in v5.BYTE_ORDERS and not header.startswith(b"MATLAB 7.3"):
        with v5.opened(path) as variables:
            yield variables
    elif 0 in header[:4]:  # version 4 has no header
        yield _version_4(path)
    elif header.startswith(b"# Created by Octave") or _is_numbers(header):
        raise ErrpnetError(
            f"{path} is text, as Octave's save and MATLAB's save -ascii write it. "
            "Save it with the option -v7."
        )
    else:
        raise truncated(path, "it does not begin as a MATLAB file does")


def _is_numbers(header: bytes) -> bool:
    return not header.translate(None, b"0123456789+-.eE \t\r\n")


def _version_4(path: Path) -> Struct:
    from scipy.io import loadmat, whosmat

    try:
        for _, shape, kind in whosmat(path):
            if kind != "sparse":
                check_values(path, size := int(shape[0]) * int(shape[-1]))
                check_whole(path, size, path.stat().st_size)
        content = loadmat(path)
    except ErrpnetError:
        raise
    except Exception as error:  # SciPy fails in many ways on what is no MATLAB file
        raise truncated(path, "it does not begin as a MATLAB file does") from error
    return Struct.of({name: from_array(value) for name, value in content.items()})
