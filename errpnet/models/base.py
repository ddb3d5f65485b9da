"""The contract that every decoder keeps, and how one is built from its config."""

import importlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch
from pytorch_lightning import LightningModule
from scipy.special import expit
from torch import Tensor

from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, listing
from errpnet.moved import model_module

_KINDS: dict[str, type["Decoder"]] = {}
_CHUNK = 256  # trials per call, which bounds the memory that scoring takes


@dataclass(frozen=True)
class InputSpec:
    """What a decoder's input is: ``(batch, channels, margin + n_times + margin)``, in volts.

    ``tmin`` is the time of the window's first sample. ``margin`` is 0 unless the model asks for
    one, and may be less than it asks for (arrays given to the scikit-learn wrapper have none).
    """

    channels: tuple[str, ...]
    sfreq: float
    tmin: float
    n_times: int
    margin: int = 0
    positions: dict[str, tuple[float, float, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, trials: Trials) -> "InputSpec":
        return cls(
            trials.channels,
            trials.sfreq,
            trials.tmin,
            trials.n_times,
            trials.margin,
            trials.positions,
        )

    @property
    def tmax(self) -> float:
        """Where the window ends; the sample at this time is not in it."""
        return self.tmin + self.n_times / self.sfreq

    def window(self, x: Tensor) -> Tensor:
        """Cut the margin off ``(..., times)``."""
        return x[..., self.margin : self.margin + self.n_times]

    def rows(self, names: list[str] | None, key: str = "model.channels") -> list[int]:
        """Where the named channels are, whatever their letter case. None is all of them."""
        if names is None:
            return list(range(len(self.channels)))
        index = {name.casefold(): row for row, name in enumerate(self.channels)}
        absent = [name for name in names if name.casefold() not in index]
        if absent:
            raise ErrpnetError(
                f"The model needs the channels {listing(absent)}, which the data lacks. "
                f"It has: {listing(self.channels, most=64)}. Set {key} to channels among those."
            )
        return [index[name.casefold()] for name in names]


@dataclass
class FitContext:
    """Where and how one fit runs.

    Attributes:
        curves: Filled by each gradient stage: the model's kind and its loss at every step.
        chosen: Filled by nested tuning: the settings that it chose.
        progress: Called now and then with the finished fraction of a gradient stage.
        subjects: A number for each training trial's subject, where they are known.
        start: A fitted decoder of the same config, which a network goes on training from.
        devices: How many processes share each gradient stage, under DDP.
        mps: Gradient stages run on Apple's GPU where they can, and all else on ``device``.
    """

    seed: int = 0
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    precision: str = "32-true"
    curves: dict[str, list[float]] = field(default_factory=dict)
    progress: Callable[[float], None] | None = None
    chosen: dict[str, Any] = field(default_factory=dict)
    subjects: Tensor | None = None
    start: "Decoder | None" = None
    devices: int = 1
    mps: bool = False


class Decoder(LightningModule):
    """Maps trials to logits for (correct, error).

    A model is a subclass in ``errpnet/models/<kind>.py``, declared as
    ``class Mine(Decoder, kind="mine")``, and a YAML file whose other keys are its keyword
    arguments. ``__init__`` checks that the model can work on ``spec``, so that a run which cannot
    succeed stops before any training.

    Everything learned is a parameter or a buffer. A buffer whose shape depends on the data may be
    registered empty and assigned in `fit`. Classes count equally unless the model says otherwise,
    so the larger logit is the decision that suits balanced accuracy.
    """

    kind: ClassVar[str]
    config: dict[str, Any]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            cls.kind = kind
            _KINDS[kind] = cls

    def __init__(self, spec: InputSpec) -> None:
        super().__init__()
        self.spec = spec

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        """Seconds of signal that the model wants on each side of its window."""
        return 0.0

    @property
    def threshold(self) -> float:
        """A trial is called an error where its probability is above this."""
        return 0.5

    def embed(self, x: Tensor) -> Tensor:
        """The part of the model that learns nothing and treats each trial alone.

        Cross-validation computes it once for all folds, on a model that was never fitted: filter
        banks and per-trial covariances belong here. The result has one row per trial.
        """
        return self.spec.window(x)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        """Learn from embedded training trials, of which each class has two or more."""
        raise NotImplementedError

    def classify(self, features: Tensor) -> Tensor:
        """Logits ``(batch, 2)`` for embedded trials, each scored without regard to the others."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        return self.classify(self.embed(x))

    @torch.no_grad()
    def embed_all(self, x: Tensor) -> Tensor:
        """`embed` for any number of trials, on the model's device."""
        return torch.cat([self.embed(chunk.to(self.device)) for chunk in x.split(_CHUNK)])

    @torch.no_grad()
    def log_odds(self, features: Tensor) -> Tensor:
        """The log odds of an error, ``(trials,)`` in float64 on the CPU, from embedded trials."""
        logits = torch.cat([self.classify(chunk) for chunk in features.split(_CHUNK)])
        logits = logits.cpu().double()
        return logits[:, 1] - logits[:, 0]

    def p_error(self, x: Tensor) -> Tensor:
        """The probability of an error for each trial of ``x``."""
        odds = [self.log_odds(self.embed_all(chunk)) for chunk in x.split(_CHUNK)]
        return probability(torch.cat(odds))

    def restore(self, state: Mapping[str, Tensor]) -> None:
        """Load a fitted state, letting buffers take the shapes that they were fitted to."""
        for name, _ in list(self.named_buffers()):
            if name in state:
                owner, _, attribute = name.rpartition(".")
                setattr(self.get_submodule(owner), attribute, state[name].clone())
        self.load_state_dict(state)
        self.eval()


def probability(log_odds: Tensor) -> Tensor:
    """The sigmoid of log odds on the CPU. Torch's own rounds by position, which breaks ties."""
    return torch.from_numpy(expit(log_odds.numpy()))


def decoder_class(kind: str) -> type[Decoder]:
    """Find a model by its kind. Only errpnet's own modules are ever imported for this."""
    if kind not in _KINDS and (module := model_module(kind)):
        importlib.import_module(module)
    if kind not in _KINDS:
        raise ErrpnetError(
            f"errpnet has no model of the kind '{kind}'. If it comes from a newer errpnet, "
            "upgrade; if it is your own, import its class first."
        )
    return _KINDS[kind]


def wanted_margin(config: Mapping[str, Any]) -> float:
    """Seconds of signal that the configured model wants on each side of its window."""
    return decoder_class(config["kind"]).wanted_margin(config)


def build_decoder(config: Mapping[str, Any], spec: InputSpec) -> Decoder:
    """An unfitted decoder from a resolved ``conf/model`` entry."""
    cls = decoder_class(config["kind"])
    settings = {key: value for key, value in config.items() if key not in ("name", "kind")}
    try:
        inspect.signature(cls).bind(spec, **settings)
    except TypeError as error:
        raise ErrpnetError(
            f"The settings of model={config.get('name', cls.kind)} do not fit it: {error}."
        ) from error
    decoder = cls(spec, **settings)
    decoder.config = dict(config)
    return decoder.eval()


def fit_decoder(
    config: Mapping[str, Any], spec: InputSpec, features: Tensor, y: Tensor, context: FitContext
) -> Decoder:
    """Build a decoder and fit it to embedded trials. The result depends on the seed alone."""
    with seeded(context.seed, context.device):
        decoder = build_decoder(config, spec).to(context.device)
        decoder.fit(features.to(context.device), y.to(context.device), context)
    return decoder.eval()


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch inside the block, and give the caller's random state back after it."""
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        torch.manual_seed(seed)
        yield
