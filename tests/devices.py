"""A stand-in for a GPU: torch's meta device, but with values, so that whole fits can run on it.

A plain meta tensor has no values, and stops at the first ``if`` on one. Here a tensor that claims
to be on ``meta`` keeps its numbers in ordinary memory. It is held to CUDA's rules: it does not mix
with CPU tensors or turn into an array, and each call that would wait for the device is counted.
"""

import sys
from collections import Counter
from pathlib import Path

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves
from torch.utils.weak import WeakIdKeyDictionary

import errpnet

DEVICE, _CPU = torch.device("meta"), torch.device("cpu")
_PACKAGE = str(Path(errpnet.__file__).parent)
_TAKE_BOTH = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "expand_as", "view_as"}
# These give the host a value, or a tensor whose shape depends on values.
_READS = {"item", "tolist", "__bool__", "__float__", "__int__", "__index__", "equal", "allclose"}
_READS |= {"nonzero", "argwhere", "unique", "unique_consecutive", "bincount", "masked_select"}
# These check a status flag on the host. Where there is an ``_ex`` form, that does not.
_SOLVERS = {"cholesky", "eigh", "eigvalsh", "eig", "eigvals", "inv", "solve", "svd", "pinv"}
_SOLVERS = {f"linalg_{name}" for name in _SOLVERS}


class PretendGpu(TorchFunctionMode):
    """Within the block, `DEVICE` behaves as described above.

    Attributes:
        strays: The lines of errpnet that would raise on a GPU.
        waits: How often each ``(line, call)`` would wait for the device.
    """

    def __init__(self):
        super().__init__()
        self.strays, self.waits, self._storages = set(), Counter(), WeakIdKeyDictionary()

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name, kwargs = getattr(func, "__name__", ""), dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if torch.is_tensor(leaf)]
        there = any(map(self._holds, tensors))
        if name == "__get__" and there and func.__self__.__name__ in ("device", "is_cpu"):
            return DEVICE if func.__self__.__name__ == "device" else False
        if name == "_parse_to":
            return func(*args, **kwargs)
        if name in ("to", "cpu", "type_as"):
            return self._move(name, args, kwargs)
        if kwargs.get("device") is not None:
            there, kwargs["device"] = torch.device(kwargs["device"]) == DEVICE, _CPU
            made = func(*args, **kwargs)
            if there and name in ("tensor", "as_tensor", "asarray"):
                if not any(map(self._holds, tensors)):
                    self._wait("upload")
                made = made.clone()
            return self._mark(made) if there else made
        if not there:
            return func(*args, **kwargs)

        if name in ("__getitem__", "__setitem__"):
            return self._index(func, args)
        here = [tensor for tensor in tensors if tensor.dim() and not self._holds(tensor)]
        if name in ("numpy", "__array__") or (here and name not in _TAKE_BOTH):
            self.strays.add(f"{_line()}: {name}")
        if name in _READS | _SOLVERS or (name == "copy_" and here):
            self._wait(name)
        result = func(*args, **kwargs)
        return result if name in _TAKE_BOTH else self._mark(result)

    def _move(self, name, args, kwargs):
        source, *rest = args
        was = now = self._holds(source)
        dtype = kwargs.get("dtype")
        for item in [_CPU] if name == "cpu" else [*rest, kwargs.get("device")]:
            if torch.is_tensor(item):
                now, dtype = self._holds(item), item.dtype
            elif isinstance(item, torch.dtype):
                dtype = item
            elif isinstance(item, str | torch.device):
                now = torch.device(item) == DEVICE
        if was != now:
            self._wait("upload" if now else "download")
        layout = kwargs.get("memory_format", torch.preserve_format)
        copy = was != now or kwargs.get("copy", False)
        moved = source.to(dtype or source.dtype, copy=copy, memory_format=layout)
        return self._mark(moved) if now else moved

    def _index(self, func, args):
        """A GPU tensor takes indices from anywhere, and a CPU tensor only from the CPU."""
        source, index, *value = args
        indices = [leaf for leaf in tree_leaves(index) if torch.is_tensor(leaf)]
        inside = self._holds(source)
        if not inside and any(self._holds(part) and part.dim() for part in indices):
            self.strays.add(f"{_line()}: index")
        unlike = [v for v in value if torch.is_tensor(v) and v.dim() and self._holds(v) != inside]
        if unlike and indices:
            self.strays.add(f"{_line()}: assignment")
        if unlike or any(part.dtype == torch.bool or not self._holds(part) for part in indices):
            self._wait("index")
        result = func(*args)
        return self._mark(result) if inside else result

    def _wait(self, call):
        self.waits[_line(), call] += 1

    def _holds(self, tensor):
        return tensor.untyped_storage() in self._storages

    def _mark(self, result):
        for leaf in result if isinstance(result, tuple | list) else [result]:
            if torch.is_tensor(leaf):
                self._storages[leaf.untyped_storage()] = True
        return result


def _line():
    """The innermost line of errpnet, or else of a test, that is running."""
    frame, fallback = sys._getframe(), None
    while frame and not frame.f_code.co_filename.startswith(_PACKAGE):
        if fallback is None and Path(frame.f_code.co_filename).name.startswith("test_"):
            fallback = frame
        frame = frame.f_back
    frame = frame or fallback
    return f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}" if frame else "?"
