"""``data=bnci2015_013``: Monitoring Error-Related Potentials (Chavarriaga and Millán 2010).

Six subjects on two days, 64 channels at 512 Hz, under CC BY-NC-ND 4.0. A day is one MATLAB file
whose runs are separate continuous recordings.
"""

import math
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from errpnet.data.channels import standard_name
from errpnet.data.dataset import Source
from errpnet.data.datasets.download import fetch
from errpnet.data.events import event_table
from errpnet.data.fingerprint import content_hash, fingerprint
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError
from errpnet.storage import cache_dir

_RUNS = 10
_CLASSES = {5: "correct", 10: "correct", 6: "error", 9: "error"}
_SHA256 = {
    "Subject01_s1.mat": "eec75a59a3cb316fad923b7446a1c2fc4dcfc800a1647130063105f9d528594b",
    "Subject01_s2.mat": "d0678aa638772753283b174c118b00e8b639b7fef367ccb03bf0ef28c63fe34a",
    "Subject02_s1.mat": "a13d90606901f65f9a5c234d0228bfc7f4133082b6c652949f97dd4d2817f70a",
    "Subject02_s2.mat": "33a1afd23bdd96486732c89a4888f8a7fc1fcb609bc654b8a64604f10e24ca14",
    "Subject03_s1.mat": "d167e37f96ece6c9101b009ef09adfdd6588993b8100138161a21b2c48029b63",
    "Subject03_s2.mat": "d86d93f926df183c7948e0ee7cd07c87d6bd72f3a914fa1fc1a8c4646a446200",
    "Subject04_s1.mat": "c9a3195462c12ac84c94b1996d1ee85ee6a7da0099d772f1c6fdd9dde8a7a97f",
    "Subject04_s2.mat": "90b8dc5a558695b88f9c3e11bef3f38ccc4d25dded64bfac0508c747827a02e8",
    "Subject05_s1.mat": "b9f39fb8de7646e2082a083c9a5a140a8dfd50e8545bf0e90e486a762aaa0a95",
    "Subject05_s2.mat": "bf8d3ee17c27e96aa0b93d0fcd049d22beb92354b2f2fc038795d3bcaec2476c",
    "Subject06_s1.mat": "a73a615d0491653638868f54f379f7183d233f9bff8d1d5ee35496b5c18c04b4",
    "Subject06_s2.mat": "e199a960456be67b02c2c47d0bd3c845f47f08bf7373862dcb8414cfe1c5d189",
}


def sources(path: str | None, url: str) -> list[Source]:
    """Every run of the files in the folder ``path``, or of all files, downloaded when read."""
    folder = None if path is None else Path(path).expanduser()
    names = [name for name in _SHA256 if folder is None or (folder / name).is_file()]
    if not names:
        raise ErrpnetError(
            f"{folder} holds no file like Subject01_s1.mat. "
            "Set data.path to the folder that does, or to null to download them."
        )
    found = []
    for name in names:
        subject, session = name.removesuffix(".mat").split("_")
        for run in range(_RUNS if folder is None else _count_runs(folder / name)):
            label = f"{name} run {run + 1}"
            load = partial(_read_run, name, run, folder, url)
            hashed = partial(_fingerprint, name, run, folder)
            found.append(Source(label, subject, session, str(run + 1), load, hashed))
    return found


def _count_runs(file: Path) -> int:
    try:
        return next(math.prod(shape) for name, shape, _ in whosmat(file) if name == "run")
    except Exception:  # reading it will say what is wrong
        return 1


def _fingerprint(name: str, run: int, folder: Path | None) -> str:
    if folder is None:
        return fingerprint([], _SHA256[name], run)
    return fingerprint([], _hash_of(folder / name, (folder / name).stat().st_mtime_ns), run)


@lru_cache(maxsize=len(_SHA256))
def _hash_of(file: Path, modified: int) -> str:
    return content_hash(file)


@lru_cache(maxsize=len(_SHA256))
def _downloaded(name: str, url: str, folder: Path) -> Path:
    return fetch(f"{url.rstrip('/')}/{name}", _SHA256[name], folder)


@lru_cache(maxsize=1)
def _runs_of(file: Path, modified: int) -> Any:
    """A file can only be parsed whole, so the last one is kept for its other runs."""
    runs = loadmat(file, simplify_cells=True)["run"]
    return [runs] if isinstance(runs, dict) else runs


def _read_run(name: str, index: int, folder: Path | None, url: str) -> Recording:
    file = folder / name if folder else _downloaded(name, url, cache_dir() / "bnci2015_013")
    try:
        run = _runs_of(file, file.stat().st_mtime_ns)[index]
        header = run["header"]
        labels = [standard_name(label) for label in header["Label"]]
        channels = tuple(label for label in labels if label.casefold() != "status")
        signals = run["eeg"][:, : len(channels)].T * 1e-6
        sfreq = float(header["SampleRate"])
        codes = np.atleast_1d(header["EVENT"]["TYP"]).astype(int)
        samples = np.atleast_1d(header["EVENT"]["POS"]).astype(int) - 1
    except Exception as error:  # SciPy fails in many ways on a damaged file
        raise ErrpnetError(
            f"{file} is truncated, or is not a BNCI 013-2015 file "
            f"({type(error).__name__}: {error}). Download it again."
        ) from error
    return Recording(
        name=f"{name} run {index + 1}",
        signals=signals[np.newaxis],
        sfreq=sfreq,
        channels=channels,
        events=event_table(samples, [_CLASSES.get(code, code) for code in codes], codes),
        unit="µV",
    )
