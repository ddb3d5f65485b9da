"""The first release's names for modules that have moved. Its pickles refer to them."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_MOVED = {"errpnet.evaluation.checkpoint": "errpnet.training.checkpoint"}


def model_module(name: str) -> str | None:
    """The module ``errpnet/models/<name>.py``, in whichever family's folder it is."""
    models = Path(__file__).with_name("models")
    if name.isidentifier():
        for file in (*models.glob(f"{name}.py"), *models.glob(f"*/{name}.py")):
            return ".".join(["errpnet", "models", *file.relative_to(models).with_suffix("").parts])
    return None


class OldNames:
    """An import hook, asked last, that answers an old name with today's module."""

    def find_spec(self, name: str, *where: Any) -> ModuleSpec | None:
        package, _, last = name.rpartition(".")
        home = model_module(last) if package == "errpnet.models" else _MOVED.get(name)
        loader: Any = self
        return None if home is None else ModuleSpec(name, loader, loader_state=home)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)
