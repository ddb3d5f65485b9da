"""``data=files``: a user's file, or every recording in a folder."""

import warnings
from functools import partial
from pathlib import Path

import mne

from errpnet.data.dataset import Source
from errpnet.data.fingerprint import fingerprint
from errpnet.data.from_mne import recording_from_mne
from errpnet.data.naming import identify, natural_key
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing

_SUFFIXES = (".fif", ".fif.gz", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".cnt")


def sources(path: str | None, pattern: str | None = None, unit: str = "auto") -> list[Source]:
    """The recordings at ``path``, ordered by subject, session and run."""
    if path is None:
        raise ErrpnetError("data=files needs recordings. Set data.path to a file or a folder.")
    root = Path(path).expanduser()
    if not root.exists():
        raise ErrpnetError(f"{root} does not exist. Set data.path to a file or a folder of EEG.")
    files = [root] if root.is_file() else _recordings_in(root)
    named = zip(identify(files, root, pattern), files, strict=True)
    ordered = sorted(named, key=lambda pair: [natural_key(label) for label in pair[0]])
    return [
        Source(file.name, *identity, partial(read_file, file), partial(_fingerprint, file, unit))
        for identity, file in ordered
    ]


def _fingerprint(file: Path, unit: str) -> str:
    parts = [file.with_suffix(suffix) for suffix in (".fdt", ".vmrk", ".eeg", ".dat")]
    return fingerprint([file, *filter(Path.is_file, parts)], file.name, unit)


def read_file(path: Path) -> Recording:
    """Read one file of epochs or of continuous signal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Invalid tag|Number of records")
            is_fif = path.name.lower().endswith((".fif", ".fif.gz"))
            if is_fif and mne.what(path) == "epochs":
                data = mne.read_epochs(path, verbose="warning")
            else:
                data = mne.io.read_raw(path, preload=True, verbose="warning")
    except Exception as error:  # each of MNE's readers fails in its own way on a damaged file
        raise ErrpnetError(
            f"{path} cannot be read: it is truncated, damaged or not EEG ({error}). "
            "Copy or export it again."
        ) from error
    return recording_from_mne(data, path.name)


def _recordings_in(folder: Path) -> list[Path]:
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if file.name.lower().endswith(_SUFFIXES)
        and not any(part.startswith(".") for part in file.relative_to(folder).parts)
    ]
    if not files:
        raise ErrpnetError(
            f"{folder} holds no recording ({listing(_SUFFIXES)}). Set data.path to one that does."
        )
    return files
