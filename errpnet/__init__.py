"""Decode error-related potentials from EEG.

The public interface is the names in ``__all__``, `errpnet.kernels` and `errpnet.testing`; the other
modules may change. Names are imported when first used, so that the command line starts without
torch.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from errpnet.moved import OldNames

if TYPE_CHECKING:
    from errpnet import kernels as kernels
    from errpnet import testing as testing
    from errpnet.api import *  # noqa: F403
    from errpnet.classifier import ErrpClassifier as ErrpClassifier
    from errpnet.data.dataset import Source as Source
    from errpnet.models.base import FitContext as FitContext
    from errpnet.models.base import InputSpec as InputSpec
    from errpnet.models.network import Network as Network
    from errpnet.online.detector import Detector as Detector
    from errpnet.plugins import register_dataset as register_dataset
    from errpnet.plugins import register_format as register_format
    from errpnet.plugins import register_metric as register_metric
    from errpnet.plugins import register_module as register_module
    from errpnet.workflows.analysis import analyze as analyze
    from errpnet.workflows.comparison import compare as compare

_NAMES = {
    "api": (
        *("build_decoder", "build_model", "cross_validate", "fit", "load_checkpoint", "load_run"),
        *("load_trials", "predict", "train_detector"),
    ),
    "classifier": ("ErrpClassifier",),
    "data.dataset": ("Source",),
    "data.trials": ("Trials",),
    "evaluation.results": ("Results",),
    "messages": ("ErrpnetError",),
    "models.base": ("Decoder", "FitContext", "InputSpec"),
    "models.network": ("Network",),
    "online.detector": ("Detector",),
    "plugins": ("register_dataset", "register_format", "register_metric", "register_module"),
    "training.checkpoint": ("Checkpoint",),
    "workflows.analysis": ("analyze",),
    "workflows.comparison": ("compare",),
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = sorted(_MODULES)

sys.meta_path.append(OldNames())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("errpnet")
    if name in ("kernels", "testing"):
        return importlib.import_module(f"errpnet.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'errpnet' has no attribute '{name}'")
    return getattr(importlib.import_module(f"errpnet.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "kernels", "testing"]
