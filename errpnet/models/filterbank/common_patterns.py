"""Mousavi and de Sa 2019: common spatial patterns, common temporal patterns, or both in turn."""

import torch
from torch import Tensor
from torch.nn import functional as F

from errpnet.kernels import common_patterns, shrink, shrinkage_lda
from errpnet.kernels.chunks import chunk_length
from errpnet.kernels.spd import from_spectrum
from errpnet.messages import check_choice, check_number, notify
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.filterbank.bands import BandDecoder, Bands
from errpnet.models.layers import LinearScore, as_logits

_FLAT_POWER = 1e-8  # the relative power below which a direction or a trial counts as flat


class CommonPatterns(BandDecoder, kind="common_patterns"):
    """Common spatial (CSP) or temporal (CTP) patterns in each band, then shrinkage LDA.

    In ``space`` or ``time`` the features are log variances. With ``both``, each class's CSP
    filters get separate CTP filters, and the features are the projections on the two.

    Args:
        spec: The input's channels, sampling rate and window.
        bands: Each filter's ``[low, high]`` in Hz. Those not below half the rate are left out.
        rate: The filtered trials' sampling rate in Hz, unless the data's is lower.
        shrinkage: Of the covariances toward a sphere: a weight from 0.001 to below 1, or
            ``schafer_strimmer`` to estimate one per band from the training trials.
        domain: ``space`` (CSP), ``time`` (CTP) or ``both`` (CSP, then CTP on its output).
        pairs: The filters for each class.

    Shapes:
        Trials ``(batch, channels, margin + times + margin)`` in volts, embedded as
        ``(batch, bands, channels, samples)``, give logits ``(batch, 2)``.

    References:
        Mousavi and de Sa (2019). Spatio-temporal analysis of error-related brain activity in active
        and passive brain-computer interfaces. Brain-Computer Interfaces 6(4).
        doi:10.1080/2326263X.2019.1671040.

        Blankertz, Tomioka, Lemm, Kawanabe and Müller (2008). Optimizing spatial filters for robust
        EEG single-trial analysis. IEEE Signal Processing Magazine 25(1).

        Yu, Shen, Shao et al. (2011). Common spatio-temporal pattern for single-trial detection of
        event-related potential in rapid serial visual presentation triage. IEEE Transactions on
        Biomedical Engineering 58(9).
    """

    spatial: Tensor  # (bands, filters, channels)
    temporal: Tensor  # (bands, filters, times), or with both (bands, 2, filters, times)
    typical: Tensor  # the training trials' median of each variance

    def __init__(
        self,
        spec: InputSpec,
        bands: Bands,
        rate: float,
        shrinkage: float | str,
        domain: str,
        pairs: int,
    ) -> None:
        super().__init__(spec, bands, rate, shrinkage)
        check_choice("model.domain", domain, ["space", "time", "both"])
        check_number("model.pairs", pairs, 1, whole=True)
        channels = len(spec.channels)
        times = self.bank.n_times
        size = {"space": channels, "time": times, "both": min(channels, times)}[domain]
        self.domain = domain
        self.pairs = min(pairs, size // 2)
        if self.pairs < pairs:
            notify(
                f"model.pairs is {self.pairs}, not {pairs}: trials of {channels} channels and "
                f"{times} samples allow no more filters."
            )
        for name in ("spatial", "temporal", "typical"):
            self.register_buffer(name, torch.empty(0))
        self.head = LinearScore()

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.note_offsets(features)
        bands = features.unbind(1)
        if self.domain == "time":
            self.temporal = torch.stack([self._filters(x.mT, y) for x in bands])
        else:
            self.spatial = torch.stack([self._filters(x, y) for x in bands])
        if self.domain == "both":
            # A mean across filtered signals would depend on the filters' arbitrary signs.
            groups = self._groups(features).flatten(1, 2).unbind(1)
            temporal = [self._filters(x.mT, y, centre=False) for x in groups]
            self.temporal = torch.stack(temporal).unflatten(0, (-1, 2))
        else:
            self.typical = self._variances(features).median(0).values
        self.head.set(*shrinkage_lda(self._features(features), y))

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(self._features(features)))

    def _filters(self, x: Tensor, y: Tensor, *, centre: bool = True) -> Tensor:
        """Unit-norm filters over the rows of ``x``: first for correct trials, then for errors."""
        correct, correct_norms = _mean_and_norms(x[y == 0], centre)
        error, error_norms = _mean_and_norms(x[y == 1], centre)
        mean = correct.lerp(error, len(error_norms) / len(y))
        alpha = self.fit_shrinkage(mean, torch.cat([correct_norms, error_norms]))
        # Shrinkage gives power to the null space. Project onto the range, so no filter lies there.
        values, vectors = torch.linalg.eigh(mean)
        projector = from_spectrum((values > _FLAT_POWER * values[-1]).to(values), vectors)
        correct, error = (projector @ shrink(cov, alpha) @ projector for cov in (correct, error))
        return F.normalize(common_patterns(correct, error, self.pairs), dim=-1)

    def _groups(self, features: Tensor) -> Tensor:
        """The CSP-filtered trials ``(batch, bands, 2, pairs, times)``."""
        return _filtered(self.spatial, features).unflatten(2, (2, -1))

    def _features(self, features: Tensor) -> Tensor:
        if self.domain == "both":
            projections = torch.einsum("nbgst,bgft->nbgsf", self._groups(features), self.temporal)
            return projections.flatten(1)
        # The logarithm of a flat trial's variance would outweigh all other trials in the LDA.
        variances = self._variances(features)
        typical = self.typical.clamp_min(1e-100)
        return torch.where(variances > _FLAT_POWER * typical, variances, typical).log()

    def _variances(self, features: Tensor) -> Tensor:
        if self.domain == "space":
            return _filtered(self.spatial, features).var(-1).flatten(1)
        return _filtered(self.temporal, features.mT).var(-1).flatten(1)


def _mean_and_norms(x: Tensor, centre: bool) -> tuple[Tensor, Tensor]:
    """The mean and the norms of the unit-trace covariances of ``(trials, n, samples)``.

    ``X X^T`` has the norm of ``X^T X``, so no trial needs the larger of the two.
    """
    total = x.new_zeros(x.shape[1], x.shape[1], dtype=torch.float64)
    norms = []
    for part in x.split(chunk_length(x)):
        samples = part.mT.double()
        if centre:
            samples = samples - samples.mean(1, keepdim=True)
        samples = F.normalize(samples.flatten(1), eps=1e-100).view(samples.shape)
        total.addmm_(samples.flatten(0, 1).mT, samples.flatten(0, 1))
        short = (samples if x.shape[2] < x.shape[1] else samples.mT).float()
        norms.append(torch.linalg.matrix_norm(short @ short.mT).double())
    return total / len(x), torch.cat(norms)


def _filtered(filters: Tensor, features: Tensor) -> Tensor:
    """Each band's filters on that band, in float64 one band at a time."""
    pairs = zip(filters, features.unbind(1), strict=True)
    return torch.stack([rows @ x.to(rows.dtype) for rows, x in pairs], 1)
