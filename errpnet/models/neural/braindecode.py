"""Any of braindecode's classifiers, trained as errpnet's own networks are."""

import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import mne
import numpy as np
import torch
from torch import Tensor, nn

from errpnet.config import group_config
from errpnet.data.channels import channel_positions
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.models.base import FitContext, InputSpec, ModelConfig
from errpnet.models.layers import Whitening
from errpnet.models.neural import eegnet_folded
from errpnet.models.neural.eegnet_stack import EEGNetStack, is_standard
from errpnet.models.neural.module import ScaledNetwork
from errpnet.models.neural.pretrained import (
    Published,
    load_weights,
    look_up,
    matched_rows,
    note_input,
)
from errpnet.models.stack import Stack

# Building these fetches files, which opening a checkpoint must never do.
_DOWNLOADING = ("REVE", "STEEGFormer")
_FROM_DATA = ("n_chans", "n_outputs", "n_times", "sfreq", "chs_info", "input_window_seconds")
_LONGEST_TRIED = 8192  # samples, in the search for a length at which a model works
# Published settings that are no options here. The head's length follows from the window.
_NOT_ADOPTED = (*_FROM_DATA, "braindecode_version", "final_conv_length")
# Options that change how a network trains, and not what its weights compute.
_TRAINING_OPTION = re.compile(r"drop|momentum|batch_norm_alpha")
_CLASS_PATH = re.compile(r"[A-Za-z_]\w*(\.\w+)+")


class Braindecode(ScaledNetwork, kind="braindecode"):
    """One of braindecode's classifiers, from random weights or from published ones.

    A trial ``(batch, channels, times)`` is averaged to ``rate``, scaled to unit variance, and given
    to the network whole, which gives logits ``(batch, 2)``. A network that is too large for the
    trial is refused. It is never shrunk to fit, since it would then be another model under the
    same name.

    Args:
        spec: The channels, rate and window of the input, which is in volts.
        architecture: The name of a class in ``braindecode.models``.
        options: That class's arguments, apart from the shapes and the rate. Lengths are in samples
            at ``rate``. A layer's class is given as text, such as ``torch.nn.ReLU``.
        rate: Hz; trials are averaged to this. None keeps their rate.
        training: As for `errpnet.Network`.
        pretrained: A folder from braindecode's ``save_pretrained``, or a name on the Hugging Face
            hub. Each fit starts from those of its tensors that fit. None starts at random.
        published: What `completed` found there: the file, its hash, the rate in Hz and the channel
            names. It is not for setting by hand.

    Example:
        >>> errpnet.build_decoder("eegnet", train, pretrained="weights/eegnet")

    References:
        Schirrmeister et al. (2017). Deep learning with convolutional neural networks for EEG
        decoding and visualization. Human Brain Mapping 38(11).
    """

    published: Published | None = None
    rows: list[int] | None = None  # of the data, in the published network's order

    def __init__(
        self,
        spec: InputSpec,
        architecture: str,
        options: Mapping[str, Any],
        rate: float | None,
        training: Mapping[str, Any],
        pretrained: str | None = None,
        published: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(spec, options, rate, training)
        if pretrained is not None:
            if published is None or published["source"] != pretrained:
                raise ErrpnetError(
                    f"model.pretrained={pretrained} was not looked up when the run began. "
                    "Set it for a whole run; to compare several, add -m."
                )
            self.published = Published(**published)
            self.rows = matched_rows(self.published.channels, spec.channels)
            self.scale = Whitening(len(self.rows), "none", 0)
            spec = replace(spec, channels=tuple(spec.channels[row] for row in self.rows))
        build = _builder(architecture, options, spec, self.rate)
        try:
            self.net = build(self.n_times)
        except Exception as error:  # each network fails in its own way
            raise _explain(error, build, architecture, self.n_times, self.rate) from error
        self._folded = architecture == "EEGNet" and self.n_times <= eegnet_folded.MAX_SAMPLES

    @classmethod
    def completed(cls, config: ModelConfig) -> ModelConfig:
        """The config with the architecture, options and rate of ``pretrained``.

        Published values replace those that the model's YAML file presets, apart from dropout and
        batch norm's momentum. A value that differs from the preset is the user's, and stays.
        """
        if config.get("pretrained") is None or not isinstance(config["options"], Mapping):
            return config
        published, settings = look_up(config["pretrained"])
        theirs = {key: value for key, value in settings.items() if key not in _NOT_ADOPTED}
        architecture = _published_architecture(config, theirs, published.source)
        known = _option_names(_architecture(architecture))
        if unknown := [key for key in theirs if key not in known]:
            notify(
                f"The config of {published.source} has options that this braindecode's "
                f"{architecture} lacks, and they are left out: {listing(unknown)}."
            )
        theirs = {key: value for key, value in theirs.items() if key in known}

        preset = _preset(config["name"])
        staying = {
            key: value
            for key, value in config["options"].items()
            if (key, value) not in preset["options"].items() or _TRAINING_OPTION.search(key)
        }
        rate = config["rate"]
        if published.sfreq and rate == preset["rate"]:
            rate = published.sfreq
        note = f"The network is the {architecture} of {published.source}, with its options"
        note += f" and its rate of {rate:g} Hz." if rate and rate == published.sfreq else "."
        if differing := [
            f"{key}={value} (published: {theirs[key]})"
            for key, value in staying.items()
            if theirs.get(key, value) != value
        ]:
            note += f" These stay as model.options has them: {listing(differing)}."
        notify(note)
        return {
            **config,
            "architecture": architecture,
            "options": theirs | staying,
            "rate": rate,
            "pretrained": published.source,
            "published": asdict(published),
        }

    def embed(self, x: Tensor) -> Tensor:
        return super().embed(x if self.rows is None else x[:, self.rows])

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        super().fit_closed_form(features, y, context)
        if self.published is not None:
            load_weights(self.net, self.published)
            note_input(self.published, self.spec.channels, self.rate, self.spec.sfreq)

    def logits(self, inputs: Tensor) -> Tensor:
        return eegnet_folded.folded_forward(self.net, inputs) if self._folded else self.net(inputs)

    @classmethod
    def _stacked_stages(cls, config: ModelConfig) -> int:
        return int(config["architecture"] == "EEGNet")

    def _stack(self) -> type[Stack] | None:
        return EEGNetStack if self._folded and is_standard(self.net) else None


def _architectures() -> dict[str, type[nn.Module]]:
    """braindecode's classifiers by name. No other class is ever built from a config."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from braindecode.models.util import models_dict, non_classification_models
    left_out = {*non_classification_models, *_DOWNLOADING}
    return {name: cls for name, cls in models_dict.items() if name not in left_out}


def _architecture(name: Any) -> type[nn.Module]:
    known = _architectures()
    if not isinstance(name, str) or name not in known:
        raise ErrpnetError(
            f"model.architecture={name} is not a braindecode classifier that errpnet "
            f"builds. Set it to one of: {listing(known, 100)}."
        )
    return known[name]


def _option_names(cls: type[nn.Module]) -> list[str]:
    parameters = inspect.signature(cls.__init__).parameters
    return [name for name in parameters if name not in ("self", "kwargs", *_FROM_DATA)]


def _preset(name: str) -> ModelConfig:
    """The model's settings as its YAML file has them, or braindecode's where it has no such."""
    general = group_config("model", Braindecode.kind)
    try:
        return general | group_config("model", name)
    except ErrpnetError:
        return general


def _published_architecture(config: ModelConfig, options: Mapping[str, Any], source: str) -> str:
    """A ``config.json`` does not name its class, but the names of its options tell which it is."""
    names = {
        name: set(_option_names(cls)) - set(_NOT_ADOPTED) for name, cls in _architectures().items()
    }
    shared = {name: len(names[name] & set(options)) for name in names}
    most = max(shared.values())
    if most < len(options) / 2:
        raise ErrpnetError(
            f"The config.json of {source} is not that of a braindecode classifier that errpnet "
            f"builds: it has {listing(options, 6)}. Set model.pretrained to other weights."
        )
    exact = [name for name in names if options and names[name] == set(options)]
    candidates = exact or [name for name in names if shared[name] == most]
    given = config["architecture"]
    if given in candidates:
        return given
    if given == _preset(Braindecode.kind)["architecture"] and len(candidates) == 1:
        return candidates[0]
    raise ErrpnetError(
        f"{source} holds the weights of {' or '.join(candidates)}, and model.architecture is "
        f"{given}. Set model=braindecode model.architecture={candidates[0]}."
    )


def _layer_class(key: str, path: str) -> type[nn.Module]:
    """The class that an option names. It is looked up in a table, and never imported."""
    from braindecode.modules import activation

    for module in (nn, activation):
        for name, cls in vars(module).items():
            is_layer = isinstance(cls, type) and issubclass(cls, nn.Module)
            if is_layer and path in (f"{module.__name__}.{name}", f"{cls.__module__}.{name}"):
                return cls
    raise ErrpnetError(
        f"model.options.{key}={path} is no layer of torch.nn or braindecode.modules.activation, "
        "and errpnet imports nothing that a file names. Set it to one, such as torch.nn.ELU."
    )


def _builder(
    architecture: str, options: Mapping[str, Any], spec: InputSpec, rate: float
) -> Callable[[int], nn.Module]:
    """A function from a number of samples to a network that was seen to work on that many."""
    cls = _architecture(architecture)
    parameters = inspect.signature(cls.__init__).parameters
    allowed = _option_names(cls)
    arguments = dict(options)
    for key, value in options.items():
        if key not in allowed:
            raise ErrpnetError(
                f"model.options.{key} is not an option of {architecture}. Its shapes and rate come "
                f"from the data, and it has: {listing(allowed, 60)}."
            )
        takes_class = isinstance(parameters[key].default, type)
        if isinstance(value, str) and (takes_class or _CLASS_PATH.fullmatch(value)):
            arguments[key] = _layer_class(key, value)
    places = channel_positions(spec.channels, spec.positions)
    channels = [
        {"ch_name": name, "kind": 2, "loc": np.r_[place, np.zeros(9)]}  # 2 is MNE's code for EEG
        for name, place in zip(spec.channels, places, strict=True)
    ]
    given = {"n_chans": len(channels), "n_outputs": 2, "sfreq": rate, "chs_info": channels}
    given = {name: value for name, value in given.items() if name in parameters}

    def build(n_times: int) -> nn.Module:
        # braindecode warns through MNE, which says nothing at a quieter level.
        with (
            warnings.catch_warnings(record=True) as caught,
            mne.use_log_level("warning"),
            torch.no_grad(),
        ):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            net = cls(n_times=n_times, **given, **arguments).eval()
            output = net(torch.randn(2, len(channels), n_times))
        if getattr(output, "shape", None) != (2, 2) or not output.isfinite().all():
            raise ValueError("it does not give two finite logits for each trial")
        messages = [str(w.message) for w in caught if "braindecode" in w.filename]
        if any("smaller than the minimum" in message for message in messages):
            raise ValueError("braindecode would shrink its kernels")
        for message in messages:
            notify(f"braindecode says of {architecture}: {message}")
        return net

    return build


def _explain(
    error: Exception, build: Callable[[int], nn.Module], name: str, n_times: int, rate: float
) -> ErrpnetError:
    """Say what length the network needs, if a longer trial is what it lacks."""

    def works(length: int) -> bool:
        try:
            build(length)
        except Exception:
            return False
        return True

    short = n_times
    enough = 2 ** n_times.bit_length()
    while enough <= _LONGEST_TRIED and not works(enough):
        short, enough = enough, 2 * enough
    if enough > _LONGEST_TRIED:
        return ErrpnetError(
            f"{name} cannot be built for these trials of {n_times} samples at {rate:g} Hz: "
            f"{str(error).strip().rstrip('.')}. Change model.options or model.rate, or choose "
            "another model.architecture."
        )
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (short, middle) if works(middle) else (middle, enough)
    return ErrpnetError(
        f"{name} needs {enough} samples ({enough / rate:.3g} s at model.rate={rate:g}), and these "
        f"trials have {n_times}. Lengthen the window with preprocess.tmax, raise model.rate, or "
        "set smaller kernels in model.options."
    )
