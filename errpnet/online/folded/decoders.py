"""The folded form of a decoder, for those of errpnet's own that have one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from errpnet.aliases import Array, Floats
from errpnet.models.base import Decoder
from errpnet.models.classical.cca_qda import CcaQda
from errpnet.models.classical.toeplitz_lda import ToeplitzLDA
from errpnet.models.classical.windowed_means import WindowedMeans
from errpnet.models.meta.fusion import Fusion
from errpnet.models.meta.transferred import Transferred
from errpnet.models.meta.tuned import Tuned
from errpnet.models.neural.braindecode import Braindecode
from errpnet.models.neural.convnet import ConvNet
from errpnet.models.riemann.mdm import MinimumDistance
from errpnet.models.riemann.tangent_net import TangentNet
from errpnet.models.riemann.tangent_ridge import TangentRidge
from errpnet.models.riemann.tangent_space import TangentSpace
from errpnet.online.folded import riemann
from errpnet.online.folded.linear import FoldedCcaQda, FoldedLinear
from errpnet.online.folded.networks import FoldedConvNet, FoldedEegNet
from errpnet.online.folded.stages import Batch, LogOdds, array, single


def fold(decoder: Decoder, mix: Array) -> LogOdds | None:
    """The log odds of a decoder in eval mode for ``mix @ windows``, or None if it does not fold.

    Decoders go by their exact class, since a subclass may compute anything.
    """
    folder = _FOLDERS.get(type(decoder))
    return None if folder is None else folder(decoder, mix)


class Unfolded:
    """A member of an ensemble that has no folded form, beside others that have."""

    def __init__(self, decoder: Decoder, mix: Array) -> None:
        self._decoder, self._mix = decoder, single(mix)

    @torch.no_grad()
    def __call__(self, x: Batch) -> Floats:
        features = self._decoder.embed(torch.from_numpy(self._mix @ x))
        return np.diff(array(self._decoder.classify(features)))[:, 0]


class FoldedFusion:
    """The weighted sum of the members' log odds."""

    def __init__(self, members: list[LogOdds], weight: Array, bias: float) -> None:
        self._members, self._weight, self._bias = members, weight, bias
        self.whole = all(map(is_whole, members))

    def __call__(self, x: Batch) -> Floats:
        scores = np.array([member(x) for member in self._members])
        return np.asarray(self._weight @ scores + self._bias)


def is_whole(form: LogOdds) -> bool:
    """Whether all of a decoder is folded."""
    return form.whole if isinstance(form, FoldedFusion) else not isinstance(form, Unfolded)


def _fold_fusion(decoder: Fusion, mix: Array) -> LogOdds | None:
    forms = [fold(member, mix) for member in decoder.decoders]
    if not any(forms):
        return None
    pairs = zip(forms, decoder.decoders, strict=True)
    members = [form or Unfolded(member, mix) for form, member in pairs]
    return FoldedFusion(members, array(decoder.head.weight), float(decoder.head.bias))


_FOLDERS: dict[type[Decoder], Callable[[Any, Array], LogOdds | None]] = {
    ToeplitzLDA: FoldedLinear,
    WindowedMeans: FoldedLinear,
    CcaQda: FoldedCcaQda,
    TangentRidge: riemann.fold_tangent_ridge,
    TangentSpace: riemann.fold_tangent_space,
    TangentNet: riemann.fold_tangent_net,
    MinimumDistance: riemann.FoldedMdm,
    ConvNet: lambda net, mix: FoldedConvNet(net, mix) if FoldedConvNet.suits(net) else None,
    Braindecode: lambda net, mix: FoldedEegNet(net, mix) if FoldedEegNet.suits(net) else None,
    Fusion: _fold_fusion,
    Transferred: lambda decoder, mix: _fold_fusion(decoder, array(decoder.mapping) @ mix),
    Tuned: lambda decoder, mix: fold(decoder.inner, mix),
}
