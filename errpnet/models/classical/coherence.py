"""A decoder on the coherence between channels within one trial."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from errpnet.data.channels import channel_positions
from errpnet.kernels import fit_mvar, lagged_products, shrinkage_lda
from errpnet.kernels.binning import bin_count, bin_means
from errpnet.kernels.mvar import MIN_EQUATIONS
from errpnet.kernels.spectra import fisher_z, pair_coherency
from errpnet.messages import ErrpnetError, check_choice, check_number
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.classical.linear import LinearDecoder
from errpnet.models.layers import check_interval

_MAX_CHANNELS = 16  # unless they are named: the number of pairs grows quadratically
_TEMPORAL_WINDOW = 0.05  # seconds


class Coherence(LinearDecoder, kind="coherence"):
    """An MVAR model per trial and pair of channels, its coherency by band, then shrinkage LDA.

    One trial has too few samples for a model of all channels, but enough for one of two. The
    features are Fisher's z of the coherence and of the imaginary coherence, whose sign tells which
    channel leads.

    Args:
        spec: The input's channels, sampling rate and window.
        channels: The channels whose pairs are used. None is the 16 nearest to Cz.
        bands: ``[low, high]`` in Hz by name. A band that is None is left out.
        rate: The sampling rate in Hz that faster trials are averaged down to.
        order: The MVAR models' order, in samples at that rate.
        ridge: Their regularisation, as a fraction of each channel's power.
        temporal: Add every channel's 50 ms means to the features.

    Shapes:
        Trials ``(batch, channels, times)`` in volts, embedded as ``(batch, features)``, give logits
        ``(batch, 2)``.

    References:
        Omedes, Iturrate and Montesano. Brain connectivity in continuous error tasks.

        Nolte et al. (2004). Identifying true brain interaction from EEG data using the imaginary
        part of coherency. Clinical Neurophysiology 115(10).
    """

    def __init__(
        self,
        spec: InputSpec,
        channels: list[str] | None,
        bands: Mapping[str, Sequence[float] | None],
        rate: float,
        order: int,
        ridge: float,
        temporal: bool,
    ) -> None:
        super().__init__(spec)
        check_number("model.rate", rate, 1)
        check_number("model.order", order, 1, whole=True)
        check_number("model.ridge", ridge, 0)
        check_choice("model.temporal", temporal, [True, False])
        self.rows = _central_rows(spec) if channels is None else spec.rows(channels)
        if len(set(self.rows)) < 2:
            raise ErrpnetError(
                "model=coherence needs two channels or more. For one, use model=windowed_means."
            )
        self.rate = min(rate, spec.sfreq)
        self.bands = list(band_frequencies(bands, "model.bands").values())
        if (highest := max(map(max, self.bands))) >= self.rate / 2:
            raise ErrpnetError(
                f"model.bands reach {highest:g} Hz, and the model sees nothing above "
                f"{self.rate / 2:g} Hz. Lower them, or raise model.rate."
            )
        n_times = bin_count(spec.n_times, spec.sfreq / self.rate)
        if n_times < (needed := (2 * MIN_EQUATIONS + 1) * order):
            raise ErrpnetError(
                f"model.order={order} needs {needed} samples, and the epoch has {n_times} at "
                f"{self.rate:g} Hz. Lower model.order, or raise preprocess.tmax."
            )
        self.order = order
        self.ridge = ridge
        self.temporal = temporal

    def embed(self, x: Tensor) -> Tensor:
        x = self.spec.window(x).double()
        binned = bin_means(x[:, self.rows], self.spec.sfreq / self.rate)
        binned = binned - binned.mean(-1, keepdim=True)
        model = fit_mvar(lagged_products(binned.unsqueeze(1), self.order).pairs(), self.ridge)
        features = []
        for band in self.bands:
            values = pair_coherency(model, x.new_tensor(band), self.rate)
            features += [fisher_z(values.abs()).mean(-1), fisher_z(values.imag).mean(-1)]
        if self.temporal:
            width = min(max(_TEMPORAL_WINDOW * self.spec.sfreq, 1), self.spec.n_times)
            # In microvolts, so that the LDA does not take them for flat beside the coherences.
            features.append(1e6 * bin_means(x, width).flatten(1))
        return torch.cat(features, dim=1)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.head.set(*shrinkage_lda(features, y))


def band_frequencies(
    bands: Mapping[str, Sequence[float] | None], key: str
) -> dict[str, list[float]]:
    """Each band's frequencies from edge to edge, at most 1 Hz apart. A null band is left out."""
    given = dict(bands) if isinstance(bands, Mapping) else {}
    found = {}
    for name, edges in given.items():
        if edges is None:
            continue
        check_interval(f"{key}.{name}", edges, "Hz", 0, min_width=0.1)
        found[name] = np.linspace(edges[0], edges[1], math.ceil(edges[1] - edges[0]) + 1).tolist()
    if not found:
        raise ErrpnetError(f"{key} holds no band. Give one: {key}.theta=[3,7].")
    return found


def _central_rows(spec: InputSpec) -> list[int]:
    """The channels nearest to Cz. Those without a position come last."""
    offsets = channel_positions(spec.channels, spec.positions) - channel_positions(["Cz"])
    nearest = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
    return sorted(nearest[:_MAX_CHANNELS].tolist())
