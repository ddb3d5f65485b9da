"""Fetching a public file once, with a progress bar and a checksum."""

from pathlib import Path

import pooch

from errpnet.messages import ErrpnetError


def fetch(url: str, sha256: str, folder: Path) -> Path:
    """The file in ``folder``, downloaded first if it is absent or fails its checksum."""
    name = url.rsplit("/", 1)[-1]
    fix = "Try again, or download it yourself and set data.path to its folder."
    pooch.get_logger().setLevel("WARNING")
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, folder, progressbar=True))
    except ValueError as error:
        raise ErrpnetError(f"{name} arrived damaged from {url}: wrong checksum. {fix}") from error
    except OSError as error:
        cause = getattr(getattr(error, "response", None), "reason", None) or type(error).__name__
        raise ErrpnetError(f"{name} cannot be fetched from {url} ({cause}). {fix}") from error
