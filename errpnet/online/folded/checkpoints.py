"""A checkpoint's cleaning and decoder, folded once and kept for as long as they stay the same."""

import operator
from collections.abc import Sequence
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from errpnet.aliases import Floats
from errpnet.models.base import Decoder
from errpnet.models.steps import evaluating
from errpnet.online.folded.decoders import fold, is_whole
from errpnet.online.folded.stages import Batch, LogOdds
from errpnet.preprocess.cleaning import Cleaning
from errpnet.training.checkpoint import Checkpoint

# The cleaning steps that mix the channels of each sample by fixed weights, or change nothing.
_LINEAR = {"bad_channels", "reference", "eog_regression", "ica", "reject", "alignment"}
_CHUNK_VALUES = 2**16  # of the windows in one call, so that its temporaries stay in the cache


def cleaned(cleaning: Cleaning, x: Batch, eog: Sequence[str]) -> Batch:
    """The clean EEG of windows whose last rows are the channels ``eog``."""
    n_eeg = x.shape[1] - len(eog)
    rows = [n_eeg + eog.index(name) for name in cleaning.eog_channels]
    return cleaning.clean(x[:, :n_eeg], x[:, rows] if rows else None)


class Folded:
    """The log odds of windows, for a decoder that folds.

    Attributes:
        whole: No part of the decoder runs as a module.
    """

    def __init__(self, form: LogOdds, first: Cleaning | None, eog: Sequence[str]) -> None:
        self._form, self._first, self._eog = form, first, eog
        self.whole = is_whole(form)

    def __call__(self, x: Batch) -> Floats:
        if self._first is not None:
            x = cleaned(self._first, x, self._eog)
        size = max(_CHUNK_VALUES * len(x) // x.size, 4) if self.whole else len(x)
        if len(x) <= size:
            return self._form(x)
        return np.concatenate([self._form(x[low : low + size]) for low in range(0, len(x), size)])


class _Entry:
    """A folded form, and how to tell that it is stale: a user may train a decoder that is in use.

    A part may be replaced, or a tensor changed in place, which torch counts. It does not count a
    fused optimizer's step, so the first values of each parameter are compared too.
    """

    def __init__(self, checkpoint: Checkpoint, eog: Sequence[str]) -> None:
        self._cleaning, self._eog = checkpoint.cleaning, eog
        self.folded = _fold(checkpoint, eog)
        modules = list(checkpoint.decoder.modules()) if self.folded else []
        owners = [owner for m in modules for owner in (m._modules, m._parameters, m._buffers)]
        self._places = [owner.values() for owner in owners if owner]  # which follow their dicts
        self._parts = list(chain(*self._places))
        tensors = [part for part in self._parts if isinstance(part, Tensor)]
        self._counted = [tensor for tensor in tensors if not tensor.is_inference()]
        trained = [tensor.detach().numpy() for tensor in tensors if tensor.requires_grad]
        self._firsts = [values.ravel("K")[:16].data for values in trained]
        self._state = self._current_state()

    def holds_for(self, checkpoint: Checkpoint, eog: Sequence[str]) -> bool:
        return (
            checkpoint.cleaning is self._cleaning
            and eog == self._eog
            and all(map(operator.is_, chain(*self._places), self._parts))
            and self._current_state() == self._state
        )

    def _current_state(self) -> tuple[list[int], bytes]:
        return [tensor._version for tensor in self._counted], b"".join(self._firsts)


_ENTRIES: WeakKeyDictionary[Decoder, _Entry] = WeakKeyDictionary()


def folded(checkpoint: Checkpoint, eog: Sequence[str]) -> Folded | None:
    """For windows whose last rows are the channels ``eog``. None if the decoder does not fold."""
    entry = _ENTRIES.get(checkpoint.decoder)
    if entry is None or not entry.holds_for(checkpoint, eog):
        entry = _ENTRIES[checkpoint.decoder] = _Entry(checkpoint, eog)
    return entry.folded


def _fold(checkpoint: Checkpoint, eog: Sequence[str]) -> Folded | None:
    decoder, cleaning = checkpoint.decoder, checkpoint.cleaning
    tensors = [*decoder.parameters(), *decoder.buffers()]
    if any(t.device.type != "cpu" or t.dtype == torch.bfloat16 for t in tensors):
        return None
    if any(module._forward_hooks or module._forward_pre_hooks for module in decoder.modules()):
        return None
    n_channels = len(decoder.spec.channels)
    linear = all(step.name in _LINEAR for step in cleaning.steps)
    mix = np.eye(n_channels)
    if linear:
        impulses = np.eye(n_channels + len(eog), dtype=np.float32)
        mix = cleaned(cleaning, impulses[None], eog)[0].astype(np.float64)
    with torch.no_grad(), evaluating(decoder):
        form = fold(decoder, mix)
    return None if form is None else Folded(form, None if linear else cleaning, eog)
