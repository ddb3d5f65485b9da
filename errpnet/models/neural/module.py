"""Any torch network, trained as errpnet's own are."""

import copy
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from errpnet import plugins
from errpnet.kernels.binning import bin_count, bin_means
from errpnet.messages import ErrpnetError, check_number, listing
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.layers import Whitening, as_logits
from errpnet.models.network import Network

_RESHAPING = re.compile("View|UnsafeView|Reshape|Squeeze|Unsqueeze|Select|Slice|Clone")


class ScaledNetwork(Network):
    """Averages a trial to ``rate``, scales it to unit variance, and gives it whole to ``net``."""

    net: nn.Module

    def __init__(
        self, spec: InputSpec, options: Any, rate: float | None, training: Mapping[str, Any]
    ) -> None:
        super().__init__(spec, training)
        check_number("model.rate", rate, 1, optional=True)
        if not isinstance(options, Mapping):
            raise ErrpnetError(
                f"model.options={options} cannot be used. Give {{name: value}} pairs."
            )
        self.rate = rate or spec.sfreq
        self.width = spec.sfreq / self.rate
        self.n_times = bin_count(spec.n_times, self.width)
        self.scale = Whitening(len(spec.channels), "none", 0)

    def embed(self, x: Tensor) -> Tensor:
        return bin_means(self.spec.window(x), self.width)

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.scale.fit(features)

    def transform(self, features: Tensor) -> Tensor:
        return self.scale(features)


class Module(ScaledNetwork, kind="module"):
    """A user's ``nn.Module``. It gets trials ``(batch, channels, times)`` of unit variance.

    Each channel's mean and one common scale are fitted on the training trials, so the channels
    keep their relative sizes.

    Args:
        spec: The channels, rate and window of the input.
        architecture: A name from `errpnet.register_module`. In Python it may also be such a
            function itself, which no checkpoint can hold.
        options: The function's arguments besides ``n_channels``, ``n_times`` and ``sfreq``.
        rate: Hz; trials are averaged down to this. None keeps their rate.
        training: As for `errpnet.Network`.

    Example:
        >>> errpnet.build_model("module", architecture="tiny", options={"hidden": 32}, rate=50)
    """

    def __init__(
        self,
        spec: InputSpec,
        architecture: str | Callable[..., nn.Module] | None,
        options: Mapping[str, Any],
        rate: float | None,
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(spec, options, rate, training)
        factory = architecture if callable(architecture) else _registered(architecture)
        name = getattr(architecture, "__name__", architecture)
        shape = (3, len(spec.channels), self.n_times)
        try:
            with torch.inference_mode(False), torch.enable_grad():
                self.net = _call(factory, options, shape[1], shape[2], self.rate)
                if not isinstance(self.net, nn.Module):
                    raise ErrpnetError(f"it returns a {type(self.net).__name__}, not an nn.Module")
                x = torch.randn(shape)
                output = self.net.eval()(x)  # also gives lazy layers their shapes
                among_others = self.net(x * torch.tensor([-3.0, 1, -3]).view(3, 1, 1))
        except Exception as error:  # a user's code can fail in any way
            raise ErrpnetError(
                f"The network {name} cannot be built and run on trials of {shape[1]} channels and "
                f"{shape[2]} samples at {self.rate:g} Hz: {plugins.describe_fault(error)}. "
                "Mend it, or change model.options or model.rate."
            ) from error
        _check_output(str(name), output, among_others, self.net)
        self._gives_probabilities = _ends_in_probabilities(output)

    def logits(self, inputs: Tensor) -> Tensor:
        output = self.net(inputs).reshape(len(inputs), -1)
        if self._gives_probabilities:
            output = output.clamp_min(1e-7).log() if output.shape[1] == 2 else output.logit(1e-7)
        return output if output.shape[1] == 2 else as_logits(output[:, 0])


@dataclass(frozen=True)
class CopyOf:
    """A factory for a network that was given already built."""

    net: nn.Module

    def __call__(self) -> nn.Module:
        return copy.deepcopy(self.net)


def _registered(name: Any) -> Callable[..., nn.Module]:
    if isinstance(name, str) and name in plugins.MODULES:
        return plugins.MODULES[name]
    problem = f"No network '{name}' is registered." if name else "model=module needs a network."
    known = f" Set model.architecture to one of: {listing(plugins.MODULES, 40)}."
    if not plugins.MODULES:
        known = " model.architecture takes a name from @errpnet.register_module."
    raise ErrpnetError(f"{problem}{known} {plugins.ADD_PLUGIN}")


def _call(factory: Callable[..., Any], options: Mapping[str, Any], *values: float) -> Any:
    """Give a factory the shapes that it names, or else all that it has room for, in order."""
    shapes = dict(zip(("n_channels", "n_times", "sfreq"), values, strict=True))
    if taken := [key for key in options if key in shapes]:
        raise ErrpnetError(f"{taken[0]} comes from the data, and is no option")
    parameters = inspect.signature(factory).parameters
    by_place = [
        name
        for name, p in parameters.items()
        if p.default is p.empty and p.kind < p.VAR_POSITIONAL and name not in options
    ]
    if not set(by_place) <= set(shapes):
        return factory(*values[: len(by_place)], **options)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    named = {name: value for name, value in shapes.items() if takes_any or name in parameters}
    return factory(**named, **options)


def _check_output(name: str, output: Any, among_others: Any, net: nn.Module) -> None:
    """Both outputs are for three trials, and only the middle trial was the same."""
    if not torch.is_tensor(output) or output.shape[:1] != (3,) or output.numel() not in (3, 6):
        found = tuple(output.shape) if torch.is_tensor(output) else f"a {type(output).__name__}"
        raise ErrpnetError(
            f"The network {name} gives {found} for a batch of 3 trials. End it in a layer that "
            "gives logits (batch, 2), for correct and error."
        )
    if not any(parameter.requires_grad for parameter in net.parameters()):
        raise ErrpnetError(f"The network {name} has no weights to train. Give it a layer.")
    if not torch.allclose(output[1], among_others[1], rtol=1e-4, atol=1e-5):
        raise ErrpnetError(
            f"The network {name} gives a trial another score in another batch. Set "
            "batch_first=True in recurrent and attention layers, and turn dropout off in eval mode."
        )


def _ends_in_probabilities(output: Tensor) -> bool:
    """Whether the last operation, reshaping aside, was a sigmoid or a softmax."""
    step = output.grad_fn
    while step is not None and _RESHAPING.match(step.name()):
        step = step.next_functions[0][0]
    return step is not None and step.name().startswith(("Sigmoid", "Softmax"))
