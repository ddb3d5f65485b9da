"""Published weights, as ``save_pretrained`` writes them: finding, reading and loading them."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from errpnet.data.channels import find_channels, standard_name
from errpnet.messages import ErrpnetError, counted, listing, notify

_WEIGHT_FILES = ("model.safetensors", "pytorch_model.bin")  # the first that exists is read
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
_FILE_ENDINGS = (".safetensors", ".bin", ".json", ".pt", ".pth", ".ckpt")
_HEAD = "final_layer"  # braindecode's name for the classifier of every network
_MIN_FITTING = 0.25  # of the kernels and matrices before the head, which must fit
_COPY_AGAIN = "Copy or download it again."


@dataclass(frozen=True)
class Published:
    """What a run records of the weights that it starts from.

    Attributes:
        source: An absolute folder, or a name on the Hugging Face hub.
        file: The absolute path of the weights.
        sha256: Of that file.
        sfreq: The rate in Hz that they were trained at, where their config says.
        channels: The names of the network's rows, where their config says.
    """

    source: str
    file: str
    sha256: str
    sfreq: float | None
    channels: list[str] | None


def look_up(pretrained: Any) -> tuple[Published, dict[str, Any]]:
    """Find or download the files of ``model.pretrained``. Also gives their ``config.json``."""
    source = _source(pretrained)
    path = _find(source, ["config.json"])
    try:
        config = json.loads(path.read_bytes())
        sfreq = config.get("sfreq")
        if not sfreq and config.get("n_times") and config.get("input_window_seconds"):
            sfreq = config["n_times"] / config["input_window_seconds"]
        sfreq = float(sfreq) if sfreq else None
        names = [channel.get("ch_name") for channel in config.get("chs_info") or []]
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise ErrpnetError(
            f"{path} cannot be read as a braindecode config: {error}. {_COPY_AGAIN}"
        ) from error
    channels = [standard_name(name) for name in names] if names and all(names) else None
    file = _find(source, _WEIGHT_FILES)
    _read_tensors(file)  # so that a damaged file stops a run before any work
    return Published(source, str(file), _sha256(file), sfreq, channels), config


def matched_rows(published: Sequence[str] | None, channels: Sequence[str]) -> list[int]:
    """The data's rows that the network reads, so that each meets the weights of its own name.

    Where channels are lacking and the counts are equal, the spare ones take their places in turn.
    """
    names = [standard_name(name) for name in channels]
    rows, absent = find_channels(published or names, names)
    if published is None or (absent and len(published) != len(names)):
        return list(range(len(names)))
    matched = iter(rows)
    spare = (row for row in range(len(names)) if row not in rows)
    return [next(spare if name in absent else matched) for name in published]


def note_input(published: Published, channels: Sequence[str], rate: float, sfreq: float) -> None:
    """Say where the data, which the network gets at ``rate``, is not what the weights knew."""
    if published.sfreq is None:
        notify(
            f"The pretrained weights do not give their sampling rate, and get {rate:g} Hz. "
            "Set model.rate to the rate that they were trained at."
        )
    elif published.sfreq != rate:
        notify(
            f"The pretrained weights were trained at {published.sfreq:g} Hz and get {rate:g} Hz, "
            f"which shifts their filters' bands. model.rate={published.sfreq:g} would keep those."
        )
    if rate > sfreq:
        notify(
            f"The trials have {sfreq:g} Hz, so samples are repeated to give the pretrained network "
            f"{rate:g} Hz. Raise preprocess.resample if the recordings have more."
        )
    if published.channels is None:
        notify(
            "The pretrained weights do not name their channels, and get the data's in its order: "
            f"{listing(channels)}. preprocess.channels sets another."
        )
        return
    names = [standard_name(name) for name in channels]
    rows, absent = find_channels(published.channels, names)
    spare = [name for row, name in enumerate(channels) if row not in rows]
    lacks = f"The data lacks the pretrained channels {listing(absent)}"
    if absent and len(published.channels) == len(channels):
        notify(f"{lacks}. Their weights get {listing(spare)} instead.")
    elif absent:
        notify(f"{lacks}. The network gets the data's {len(channels)} channels, unmatched.")
    elif spare:
        notify(f"The pretrained network reads its own channels, and leaves out {listing(spare)}.")


@torch.no_grad()
def load_weights(net: nn.Module, published: Published) -> None:
    """Copy in every tensor whose name and shape fit, and note the rest."""
    file = Path(published.file)
    if not file.is_file():  # a cluster's node may have a download folder of its own
        file = _find(published.source, _WEIGHT_FILES)
    if _sha256(file) != published.sha256:
        raise ErrpnetError(f"{file} has changed since the run began. Restore it, or start anew.")
    renamed = getattr(net, "mapping", None) or {}  # the layer names of older braindecodes
    tensors = net.state_dict(keep_vars=True)
    saved = {
        name if name in tensors else renamed.get(name, name): tensor
        for name, tensor in _read_tensors(file).items()
    }
    fitting = [
        name for name in tensors if name in saved and saved[name].shape == tensors[name].shape
    ]
    # A shared tensor is saved under one of its names.
    loaded = {id(tensors[name]) for name in fitting}
    anew = [name for name in tensors if id(tensors[name]) not in loaded]

    body = [name for name, p in net.named_parameters() if p.ndim > 1 and _HEAD not in name]
    kept = [name for name in body if name not in anew]
    if not fitting or len(kept) < _MIN_FITTING * len(body):
        raise ErrpnetError(
            f"Next to nothing of {file} fits this {type(net).__name__}: {len(kept)} of its "
            f"{len(body)} kernels and matrices. Check model.architecture, leave the sizes in "
            "model.options to the weights, and use the channels that they were trained on."
        )
    for name in fitting:
        tensors[name].copy_(saved[name])

    taken = counted(len(tensors) - len(anew), "tensor")
    note = f"{taken} of {len(tensors)} start from {published.source}."
    if anew:
        note += f" Started anew: {listing(anew)}."
    if unused := [name for name in saved if name not in tensors]:
        note += f" The network has no place for: {listing(unused, 4)}."
    if not any(_HEAD in name for name in anew):
        note += " The head is kept, and its second class is taken to be the error."
    notify(note)


def _source(pretrained: Any) -> str:
    """An absolute folder, or a name for the hub. What is plainly a path is never such a name."""
    if not isinstance(pretrained, str) or not pretrained.strip():
        raise ErrpnetError(
            f"model.pretrained={pretrained} cannot be used. Set it to a folder, or to a name on "
            "the Hugging Face hub: owner/model."
        )
    path = Path(pretrained).expanduser()
    if path.is_dir():
        return str(path.resolve())
    if path.exists():
        raise ErrpnetError(
            f"model.pretrained={pretrained} is a file. Set it to the folder that holds config.json "
            "and the weights. For a checkpoint of errpnet's, set transfer.checkpoint instead."
        )
    if not _HUB_NAME.fullmatch(pretrained) or path.parent.is_dir() or path.suffix in _FILE_ENDINGS:
        raise ErrpnetError(
            f"model.pretrained={pretrained}: there is no folder {path.absolute()}. Correct the "
            "path. A name on the hub is owner/model, where no folder here is called owner."
        )
    return pretrained


def _find(source: str, names: Sequence[str]) -> Path:
    """The first of the named files that a folder or a hub repository has."""
    if Path(source).is_absolute():
        found = next((path for name in names if (path := Path(source, name)).is_file()), None)
    else:
        found = _download(source, names)
    if found is None:
        raise ErrpnetError(
            f"{source} has no {' or '.join(names)}. Set model.pretrained to what braindecode's "
            "save_pretrained or push_to_hub wrote."
        )
    return found


def _download(repository: str, names: Sequence[str]) -> Path | None:
    from huggingface_hub import errors, hf_hub_download

    failure: Exception | None = None
    for name in names:
        try:
            return Path(hf_hub_download(repository, name)).absolute()
        except errors.RepositoryNotFoundError as error:
            raise ErrpnetError(
                f"model.pretrained={repository} is neither a folder nor a model that the Hugging "
                "Face hub lets you read. Correct it, or for a private or gated one: hf auth login"
            ) from error
        except errors.RemoteEntryNotFoundError:
            continue
        except Exception as error:  # the next name may still be among the earlier downloads
            failure = error
    if failure is None:
        return None
    cause = " ".join(str(failure.__cause__ or failure).split()).rstrip(".")
    raise ErrpnetError(
        f"model.pretrained={repository} is no folder, and the Hugging Face hub did not serve it "
        f"({cause}). Check the name and the connection, or download it elsewhere and give its "
        "folder."
    ) from failure


def _read_tensors(file: Path) -> Mapping[str, Tensor]:
    """No code in the file is run."""
    from safetensors.torch import load_file

    try:
        if file.suffix == ".safetensors":
            tensors = load_file(file)
        else:
            tensors = torch.load(file, map_location="cpu", weights_only=True)
        with_nan = [name for name, tensor in tensors.items() if tensor.isnan().any()]
    except Exception as error:  # each reader fails in its own ways
        raise ErrpnetError(
            f"{file} is damaged, or holds more than named tensors. {_COPY_AGAIN}"
        ) from error
    if with_nan:
        raise ErrpnetError(
            f"{file} has NaN in {listing(with_nan, 4)}. Set model.pretrained to other weights."
        )
    return tensors


def _sha256(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
