"""Decode error-related potentials from EEG.

The names in ``__all__`` are the public interface; the modules under this one may change. They are
imported when first used, so that the command line starts without torch.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from errpnet.moved import OldNames

sys.meta_path.append(OldNames())

if TYPE_CHECKING:
    from errpnet.api import *  # noqa: F403

__all__ = [  # noqa: F405
    "Checkpoint",
    "Detector",
    "ErrpClassifier",
    "ErrpnetError",
    "Results",
    "Trials",
    "analyze",
    "build_model",
    "compare",
    "cross_validate",
    "fit",
    "load_checkpoint",
    "load_run",
    "load_trials",
    "predict",
]
_HOMES = {
    "Detector": "online.detector",
    "ErrpClassifier": "classifier",
    "analyze": "workflows.analysis",
    "compare": "workflows.comparison",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'errpnet' has no attribute '{name}'")
    return getattr(importlib.import_module(f"errpnet.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
