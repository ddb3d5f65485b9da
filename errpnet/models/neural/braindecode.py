"""Any of braindecode's classifiers, trained as errpnet's own networks are."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import mne
import numpy as np
import torch
from torch import Tensor, nn

from errpnet.data.channels import channel_positions
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.models.base import InputSpec
from errpnet.models.neural import eegnet_folded
from errpnet.models.neural.module import ScaledNetwork

# Building these fetches files, which opening a checkpoint must never do.
_DOWNLOADING = ("REVE", "STEEGFormer")
_FROM_DATA = ("n_chans", "n_outputs", "n_times", "sfreq", "chs_info", "input_window_seconds")
_LONGEST_TRIED = 8192  # samples, in the search for a length at which a model works


class Braindecode(ScaledNetwork, kind="braindecode"):
    """The trial is averaged to ``rate``, scaled to unit variance, and given to the network whole.

    A network that is too large for the trial is refused. It is never shrunk to fit, since it
    would then be another model under the same name.
    """

    def __init__(
        self,
        spec: InputSpec,
        architecture: str,
        options: Mapping[str, Any],
        rate: float | None,
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(spec, options, rate, training)
        n_times, rate = self.n_times, self.rate
        build = _builder(architecture, options, spec, rate)
        try:
            self.net = build(n_times)
        except Exception as error:  # each network fails in its own way
            raise _explain(error, build, architecture, n_times, rate) from error
        self._folded = architecture == "EEGNet" and n_times <= eegnet_folded.MAX_SAMPLES

    def logits(self, inputs: Tensor) -> Tensor:
        return eegnet_folded.folded_forward(self.net, inputs) if self._folded else self.net(inputs)


def _architectures() -> dict[str, type[nn.Module]]:
    """braindecode's classifiers by name. No other class is ever built from a config."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from braindecode.models.util import models_dict, non_classification_models
    left_out = {*non_classification_models, *_DOWNLOADING}
    return {name: cls for name, cls in models_dict.items() if name not in left_out}


def _builder(
    architecture: str, options: Mapping[str, Any], spec: InputSpec, rate: float
) -> Callable[[int], nn.Module]:
    """A function from a number of samples to a network that was seen to work on that many."""
    known = _architectures()
    if not isinstance(architecture, str) or architecture not in known:
        raise ErrpnetError(
            f"model.architecture={architecture} is not a braindecode classifier that errpnet "
            f"builds. Set it to one of: {listing(known, 100)}."
        )
    cls = known[architecture]
    parameters = inspect.signature(cls.__init__).parameters
    allowed = [name for name in parameters if name not in ("self", "kwargs", *_FROM_DATA)]
    for key in options:
        if key not in allowed:
            raise ErrpnetError(
                f"model.options.{key} is not an option of {architecture}. Its shapes and rate come "
                f"from the data, and it has: {listing(allowed, 60)}."
            )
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
            net = cls(n_times=n_times, **given, **options).eval()
            output = net(torch.randn(2, len(channels), n_times))
        if getattr(output, "shape", None) != (2, 2) or not output.isfinite().all():
            raise ValueError("it does not give two finite logits for each trial")
        said = [str(w.message) for w in caught if "braindecode" in w.filename]
        if any("smaller than the minimum" in message for message in said):
            raise ValueError("braindecode would shrink its kernels")
        for message in said:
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

    short, enough = n_times, 2 ** n_times.bit_length()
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
