"""The checkpoint file: tensors and plain values, under a format version."""

import io
import json
import warnings
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

from errpnet.messages import ErrpnetError, listing
from errpnet.storage import atomic, migrated
from errpnet.values import plain

Content = dict[str, Any]

_FORMAT = "errpnet checkpoint"


def _with_marks_and_labelling(content: Content) -> Content:
    """Format 1 kept trials that were marked as bad, and took every event where it was."""
    if "preprocessing" not in content:
        return content
    return content | {
        "preprocessing": {"marked": "keep"} | content["preprocessing"],
        "labelling": {},
    }


# Each turns the content of one format version into that of the next.
MIGRATIONS: list[Callable[[Content], Content]] = [_with_marks_and_labelling]


def is_storable(model: Mapping[str, Any]) -> bool:
    """Whether a model's config is plain values, and holds no estimator or unnamed function."""
    try:
        json.dumps(plain(model))
    except TypeError:
        return False
    return True


def check_storable(model: Mapping[str, Any]) -> None:
    if not is_storable(model):
        raise ErrpnetError(
            f"This needs a checkpoint, which holds only tensors and plain values, and the model "
            f"{model['name']} holds Python objects. Name a network with errpnet.register_module, "
            "or write the model as an errpnet.Decoder."
        )


def stamped(content: Content) -> Content:
    """The content as a file holds it, with its format and versions."""
    check_storable(content["model"])
    stamp = {"format_version": len(MIGRATIONS) + 1, "errpnet_version": version("errpnet")}
    return {"format": _FORMAT} | stamp | plain(content, keep=torch.Tensor)


def write_checkpoint(path: str | Path, content: Content) -> None:
    buffer = io.BytesIO()
    torch.save(stamped(content), buffer)
    with atomic(Path(path)) as scratch:
        scratch.write_bytes(buffer.getvalue())


def read_checkpoint(path: Path) -> Content:
    """A file's content in today's format. No code in the file is run."""
    if not path.is_file():
        inside = sorted(file.name for file in path.glob("*.ckpt"))
        problem = f"is a folder that holds {listing(inside)}" if inside else "is not a file"
        raise ErrpnetError(
            f"{path} {problem}. Set checkpoint to one .ckpt file from errpnet train."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch fails in many ways on a file that is not its own
        raise ErrpnetError(
            f"{path} is truncated, or holds more than tensors and plain values, so it was not "
            "opened. Copy it again, or train a new one."
        ) from error
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ErrpnetError(
            f"{path} is not an errpnet checkpoint. Give one from errpnet train, or from a Trainer "
            "whose network has a name from errpnet.register_module."
        )
    return migrated(content, content.get("format_version"), MIGRATIONS, path)
