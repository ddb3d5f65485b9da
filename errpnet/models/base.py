"""The contract that every decoder keeps, and how one is built from its config."""

import importlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from scipy.special import expit
from torch import Tensor
from torch.nn.utils.parametrize import is_parametrized

from errpnet import plugins
from errpnet.data.channels import find_channels
from errpnet.data.trials import Trials
from errpnet.kernels.allocator import reuse_freed_memory
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.models.fingerprints import Fingerprints, magnitudes
from errpnet.models.pending import Pending
from errpnet.models.steps import TrainerSteps, evaluating
from errpnet.models.stored import (
    Content,
    check_storable,
    is_storable,
    read_checkpoint,
    stamped,
    write_checkpoint,
)
from errpnet.moved import model_module

# A resolved entry of conf/model: ``name``, ``kind``, and the keyword arguments of the kind's class.
ModelConfig = Mapping[str, Any]
# The ``step`` of a gradient stage, and what was logged there: ``train/loss`` and so on.
CurvePoint = dict[str, float]

_CHUNK = 256  # trials per call, which bounds the memory that scoring takes


@dataclass(frozen=True)
class InputSpec:
    """What a decoder's input is: ``(batch, channels, margin + n_times + margin)``, in volts.

    Attributes:
        channels: The name of each row.
        sfreq: The sampling rate in Hz.
        tmin: The time of the window's first sample, in seconds from the event.
        n_times: Samples in the window.
        margin: Further samples on each side. It is 0 unless the model asks for some, and may be
            less than it asks for: arrays have none.
        positions: ``name -> (x, y, z)`` in metres, where the recordings had them, as in
            `Trials.positions`.

    Example:
        >>> spec = errpnet.InputSpec(("FCz", "Cz"), sfreq=256, tmin=0.0, n_times=205)
        >>> spec.rows(["cz"])
        [1]
    """

    channels: tuple[str, ...]
    sfreq: float
    tmin: float
    n_times: int
    margin: int = 0
    positions: dict[str, tuple[float, float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A checkpoint holds lists.
        object.__setattr__(self, "channels", tuple(self.channels))
        object.__setattr__(self, "positions", {n: tuple(p) for n, p in self.positions.items()})

    @classmethod
    def of(cls, trials: Trials) -> "InputSpec":
        """The spec of some trials."""
        timing = trials.sfreq, trials.tmin, trials.n_times, trials.margin
        return cls(trials.channels, *timing, positions=trials.positions)

    @property
    def tmax(self) -> float:
        """Where the window ends; the sample at this time is not in it."""
        return self.tmin + self.n_times / self.sfreq

    @property
    def shape(self) -> tuple[int, int]:
        """Of one trial, with its margins."""
        return len(self.channels), self.n_times + 2 * self.margin

    def window(self, x: Tensor) -> Tensor:
        """Cut the margin off ``(..., times)``."""
        return x[..., self.margin : self.margin + self.n_times]

    def rows(self, names: list[str] | None, key: str = "model.channels") -> list[int]:
        """Where the named channels are, whatever their letter case. None is all of them."""
        rows, absent = find_channels(self.channels if names is None else names, self.channels)
        if absent:
            raise ErrpnetError(
                f"The model needs the channels {listing(absent)}, which the data lacks. "
                f"It has: {listing(self.channels, most=64)}. Set {key} to channels among those."
            )
        return rows


@dataclass(frozen=True)
class FitContext:
    """Where and how one fit runs. A decoder reads it, and passes it on to its members.

    Attributes:
        seed: Of this fit. Torch is already seeded with it; give it to any other library.
        device: Where the features are.
        precision: Of the gradient stage, as Lightning names it.
        subjects: A number for each training trial's subject ``(trials,)``, where they are known.
        start: A fitted decoder of the same config, which a network goes on training from.
        devices: How many processes share each gradient stage, under DDP.
        mps: Gradient stages run on Apple's GPU where they can, and all else on ``device``.
        callbacks: Lightning's callbacks. Each gradient stage gets copies of its own.
        trainer_arguments: Further arguments of Lightning's ``Trainer``.
        progress: Call it now and then with the finished fraction of the fit.
        on_curve: Called with a network's kind and each point of its curves, while it trains.

    Example:
        >>> def fit(self, features, y, context):
        ...     svm = LinearSVC(random_state=context.seed % 2**32)
    """

    seed: int = 0
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    precision: str = "32-true"
    subjects: Tensor | None = None
    start: "Decoder | None" = None
    devices: int = 1
    mps: bool = False
    callbacks: tuple[Any, ...] = ()
    trainer_arguments: Mapping[str, Any] = field(default_factory=dict)
    progress: Callable[[float], None] | None = None
    on_curve: Callable[[str, CurvePoint], None] | None = None


class Decoder(TrainerSteps):
    """A LightningModule that maps trials ``(batch, channels, times)`` in volts to logits.

    The logits are ``(batch, 2)``, for (correct, error). A model is a subclass, declared as
    ``class Mine(Decoder, kind="mine")``, with `fit` and `classify`. The keys of its YAML file,
    apart from ``name`` and ``kind``, are its keyword arguments. ``__init__`` checks that the model
    can work on ``spec``, so that a run which cannot succeed stops before any training.

    Everything learned is a parameter or a buffer. A buffer whose shape depends on the data may be
    registered empty and assigned in `fit`. Classes count equally unless the model says otherwise,
    so the larger logit is the decision that suits balanced accuracy.

    Args:
        spec: The channels, rate and window of the input.

    Attributes:
        config: The entry of ``conf/model`` that it was built from.
        provenance: The rest of a checkpoint, where it is known: the preprocessing, the events and
            the subjects of the training trials.
        trial_fingerprints: By these, ``predict`` and ``detect`` know the training trials. Those
            of the first epoch of your own Trainer are added.

    Example:
        >>> class Mean(errpnet.Decoder, kind="mean"):
        ...     def fit(self, features, y, context): ...
        ...     def classify(self, features):
        ...         return 1e5 * features.mean((1, 2))[:, None] * torch.tensor([-1, 1])
    """

    kind: ClassVar[str]
    config: dict[str, Any]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            cls.kind = kind
            if not plugins.is_built_in(cls) and model_module(kind):
                notify(f"{cls.__name__} replaces errpnet's own '{kind}'. Give it another kind.")
            if not (plugins.is_built_in(cls) and kind in plugins.DECODERS):
                plugins.register(plugins.DECODERS, kind, cls)

    def __init__(self, spec: InputSpec) -> None:
        super().__init__()
        self.spec = spec
        self.provenance: Content = {}
        self.trial_fingerprints = Fingerprints()

    @classmethod
    def wanted_margin(cls, config: ModelConfig) -> float:
        """Seconds of signal that the model wants on each side of its window."""
        return 0.0

    @classmethod
    def completed(cls, config: ModelConfig) -> ModelConfig:
        """The config with what it must look up before a run, such as published weights' sizes.

        A checkpoint stores the result, so opening one looks nothing up.
        """
        return config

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

    def prepare_fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        """The part of `fit` that no Trainer can do. For all but a network, that is all of it."""
        self.fit(features, y, context)

    def _begin_fit(self, features: Tensor, y: Tensor, context: FitContext) -> Pending[None]:
        """`fit`, up to the gradient stages that can train in a stack with other fits'."""
        self.fit(features, y, context)
        return Pending.done(None)

    @classmethod
    def _stacked_stages(cls, config: ModelConfig) -> int:
        """How many stages `_begin_fit` is likely to leave, by which fits are put in groups."""
        return 0

    def forward(self, x: Tensor) -> Tensor:
        return self.classify(self.embed(x))

    @torch.no_grad()
    def embed_all(self, x: Tensor) -> Tensor:
        """`embed` for any number of trials, on the model's device."""
        return torch.cat([self.embed(chunk.to(self.device)) for chunk in x.split(_CHUNK)])

    def embed_checked(self, x: Any) -> Tensor:
        if not torch.is_tensor(x) or x.shape[1:] != self.spec.shape:
            found = tuple(x.shape) if torch.is_tensor(x) else f"a {type(x).__name__}"
            raise ErrpnetError(
                f"The decoder takes trials (batch, {listing(self.spec.shape)}), and this batch is "
                f"{found}. Prepare its trials like those that it was built on."
            )
        learning = self.training and self._current_fx_name == "training_step"
        if learning and self.provenance and self.current_epoch == 0:
            window = self.spec.window(x).detach().cpu().double().numpy()
            values = magnitudes([window], self.spec.sfreq)
            self.trial_fingerprints.add(values, self.provenance["preprocessing"])
        with torch.autocast(x.device.type, enabled=False):
            return self.embed_all(x.to(self.dtype))

    @torch.no_grad()
    def log_odds(self, features: Tensor) -> Tensor:
        """The log odds of an error, ``(trials,)`` in float64 on the CPU, from embedded trials."""
        with evaluating(self):
            logits = torch.cat([self.classify(chunk) for chunk in features.split(_CHUNK)])
        if logits.shape != (len(features), 2):
            raise ErrpnetError(
                f"{type(self).__name__}.classify gives {tuple(logits.shape)} for {len(features)} "
                "trials. Make it give logits (batch, 2), for correct and error."
            )
        logits = logits.cpu().double()
        return logits[:, 1] - logits[:, 0]

    def p_error(self, x: Tensor) -> Tensor:
        """The probability of an error for each trial of ``x``."""
        odds = [self.log_odds(self.embed_all(chunk)) for chunk in x.split(_CHUNK)]
        return probability(torch.cat(odds))

    def restore(self, state: Mapping[str, Tensor]) -> None:
        """Load a fitted state, letting buffers take the shapes that they were fitted to."""
        self._assign_buffers(state)
        self.load_state_dict(state)
        self.eval()

    def save(self, path: str | Path) -> None:
        """Write a checkpoint for ``errpnet predict``, ``detect`` and `errpnet.load_checkpoint`."""
        if not self.provenance:
            raise ErrpnetError(
                "This decoder does not know how its trials were prepared. Get one from "
                "errpnet.build_decoder, errpnet.fit or a checkpoint."
            )
        state = {name: tensor.detach().cpu().clone() for name, tensor in self.state_dict().items()}
        check_storable(self.config)
        if plugins.code_in(self.config):
            self._check_complete(state)
        write_checkpoint(path, self._description() | {"state_dict": state})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Make the files that a Trainer saves errpnet's checkpoints too."""
        if is_storable(self.config):
            checkpoint.update(stamped(self._description()))

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path,
        map_location: Any = "cpu",
        *,
        strict: bool | None = None,
        weights_only: bool | None = None,
    ) -> Self:
        """The decoder in a file of errpnet's or of a Trainer's. No code in the file is run.

        It takes trials that are preprocessed and cleaned. `errpnet.predict` does that too.
        ``strict`` and ``weights_only`` are always on.
        """
        path = Path(checkpoint_path).expanduser()
        content = read_checkpoint(path)
        with opening(path):
            decoder = stored_decoder(content)
        if not isinstance(decoder, cls):
            raise ErrpnetError(
                f"{path} holds a {type(decoder).__name__}, not a {cls.__name__}. "
                "Open it with errpnet.Decoder.load_from_checkpoint."
            )
        return decoder.to(map_location or "cpu")

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        # torch cannot pickle layers with constrained weights, as many of braindecode's have.
        if any(map(is_parametrized, self.modules())):
            state["_modules"] = None
            state["_tensors"] = dict([*self.named_parameters(), *self.named_buffers()])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "provenance" not in state and "config" in state:  # pickled by the first release
            super().__setstate__(state)
            fitted = self.state_dict()
            self.__dict__ = unfitted(self.config, self.spec).__dict__
            self.restore(fitted)
            return
        state.setdefault("trial_fingerprints", Fingerprints())  # earlier releases pickled none
        tensors = state.pop("_tensors", None)
        super().__setstate__(state)
        if tensors is not None:
            self._modules = unfitted(self.config, self.spec)._modules
            self._assign_buffers(tensors)
            for name, parameter in self.named_parameters():
                parameter.data = tensors[name].data
                parameter.requires_grad = tensors[name].requires_grad
            self.train(self.training)

    def _check_complete(self, state: Mapping[str, Tensor]) -> None:
        """Refuse to save a user's model that would score differently once it is loaded."""
        noise = torch.randn(4, *self.spec.shape, generator=torch.Generator().manual_seed(0))
        x = self.provenance["amplitude"] * noise
        expected = self.log_odds(self.embed_all(x))
        try:
            loaded = unfitted(self.config, self.spec)
            loaded.restore(state)
            found = loaded.to(self.device).log_odds(loaded.embed_all(x))
        except Exception:  # such as an attribute that only `fit` sets
            found = None
        if found is None or not found.allclose(expected, rtol=1e-4, atol=1e-5, equal_nan=True):
            raise ErrpnetError(
                f"The model {self.config['name']} is not saved, since it would score differently "
                "after loading. Keep all that it learns in parameters or buffers (register_buffer)."
            )

    def _assign_buffers(self, state: Mapping[str, Tensor]) -> None:
        for name, _ in list(self.named_buffers()):
            if name in state:
                owner, _, attribute = name.rpartition(".")
                setattr(self.get_submodule(owner), attribute, state[name].clone())

    def _description(self) -> Content:
        model = {"model": self.config, "input": asdict(self.spec)}
        return model | self.provenance | {"fingerprints": self.trial_fingerprints.state()}


def probability(log_odds: Tensor) -> Tensor:
    """The sigmoid of log odds on the CPU. Torch's own rounds by position, which breaks ties."""
    return torch.from_numpy(expit(log_odds.numpy()))


def decoder_class(kind: str) -> type[Decoder]:
    """Find a model by its kind: a plugin's, or the one in errpnet's file of that name.

    Only errpnet's own modules are ever imported for this.
    """
    plugins.load_plugins()
    if kind not in plugins.DECODERS and (module := model_module(str(kind))):
        importlib.import_module(module)
    if kind not in plugins.DECODERS:
        raise ErrpnetError(
            f"errpnet has no model of the kind '{kind}'. {plugins.ADD_PLUGIN} "
            "If it comes from a newer errpnet, upgrade."
        )
    return plugins.DECODERS[kind]


def wanted_margin(config: ModelConfig) -> float:
    """Seconds of signal that the configured model wants on each side of its window."""
    return decoder_class(config["kind"]).wanted_margin(config)


def completed(config: Any) -> Any:
    """`Decoder.completed` for a model, and for every model within it."""
    if not isinstance(config, Mapping):
        return config
    config = {key: value if key == "options" else completed(value) for key, value in config.items()}
    is_model = {"name", "kind"} <= set(config)
    return dict(decoder_class(config["kind"]).completed(config)) if is_model else config


def build_decoder(config: ModelConfig, spec: InputSpec) -> Decoder:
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


def unfitted(config: ModelConfig, spec: InputSpec) -> Decoder:
    """`build_decoder` for one whose starting weights do not matter. It draws on no one's seed."""
    with seeded(0, torch.device("cpu")):
        return build_decoder(config, spec)


def stacked_stages(config: ModelConfig) -> int:
    """How many networks of one fit of the configured model can train in stacks."""
    cls = decoder_class(config["kind"])
    return cls._stacked_stages(config) if plugins.is_built_in(cls) else 0


def begin_decoder(
    config: ModelConfig,
    spec: InputSpec,
    features: Tensor,
    y: Tensor,
    context: FitContext,
    *,
    prepare_only: bool = False,
) -> Pending[Decoder]:
    """Build a decoder and begin its fit to embedded trials, which depends on the seed alone."""
    reuse_freed_memory()
    features, y = features.to(context.device), y.to(context.device)
    with seeded(context.seed, context.device):
        decoder = build_decoder(config, spec).to(context.device)
        if prepare_only:
            decoder.prepare_fit(features, y, context)
            return Pending.done(decoder.eval())
        return decoder._begin_fit(features, y, context).then(lambda _: decoder.eval())


def fit_decoder(
    config: ModelConfig, spec: InputSpec, features: Tensor, y: Tensor, context: FitContext
) -> Decoder:
    """`begin_decoder`, to the end."""
    return begin_decoder(config, spec, features, y, context).result()


def stored_decoder(content: Content) -> Decoder:
    """The fitted decoder in a checkpoint's content."""
    decoder = unfitted(content["model"], InputSpec(**content["input"]))
    decoder.restore(content["state_dict"])
    described = ("preprocessing", "cleaning", "amplitude", "error", "correct", "subjects")
    keys = [*described, "simulated", "detector"] if "preprocessing" in content else []
    decoder.provenance = {key: content[key] for key in keys}
    if keys:
        decoder.provenance["labelling"] = content.get("labelling", {})
    decoder.trial_fingerprints = Fingerprints.from_state(content.get("fingerprints", ()))
    return decoder


@contextmanager
def opening(path: str | Path) -> Iterator[None]:
    """Name the checkpoint in whatever goes wrong while its parts are put together."""
    try:
        yield
    except ErrpnetError as error:
        raise ErrpnetError(f"{path} cannot be used. {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        cause = f"its parts do not fit together ({type(error).__name__}: {error})"
        if plugins.MODULES or not all(map(plugins.is_built_in, plugins.DECODERS.values())):
            raise ErrpnetError(
                f"{path} is damaged, or its plugin has changed since it was saved: {cause}. "
                "Use the plugin as it was then, or train a new one."
            ) from error
        raise ErrpnetError(
            f"{path} is damaged: {cause}. Copy it again, or train a new one."
        ) from error


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch inside the block, and give the caller's random state back after it."""
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        # Seeding every kind of device takes a millisecond, which thousands of small fits feel.
        (torch if _has_gpu() else torch.default_generator).manual_seed(seed)
        yield


@cache
def _has_gpu() -> bool:
    return torch.cuda.is_available() or torch.backends.mps.is_available()
