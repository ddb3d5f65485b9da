"""Euclidean and Riemannian alignment: whiten each subject by its mean covariance."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from errpnet.data.trials import Trials
from errpnet.kernels.covariance import spatial_covariance
from errpnet.kernels.means import riemann_mean
from errpnet.kernels.spd import invsqrtm, powm, sqrtm
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.steps import Step

_SHRINKAGE = 0.1
_AMPLITUDE = 1e-5  # of the aligned signals, which is about that of EEG in volts
_PRIOR_TRIALS = 5  # the weight of other subjects' mean, in trials of a new subject


def fit_alignment(trials: Trials, method: str) -> tuple[Step, Trials]:
    """Align each subject by its own trials.

    The step that it returns aligns new trials by the mean of the subjects' references.
    """
    x = trials.x.copy()
    references = []
    for rows in trials.meta.groupby("subject", sort=False).indices.values():
        references.append(_mean(_covariances(trials[rows]), method))
        x[rows] = _whitener(references[-1]).float().numpy() @ x[rows]
    count = len(trials) if len(references) == 1 else _PRIOR_TRIALS
    matrix = _whitener(_mean(torch.stack(references), method)).numpy()
    step = Step("alignment", {"matrix": matrix}, {"method": method, "trials": count})
    return step, replace(trials, x=x)


def alignment_of(cleaning: Cleaning) -> Step | None:
    """The alignment, if there is one. It is always the last step."""
    return next((step for step in cleaning.steps[-1:] if step.name == "alignment"), None)


def align_by_themselves(trials: Trials, step: Step, causal: bool) -> Trials:
    """Align one subject's test trials by their own mean covariance, and no label.

    With ``causal``, each is aligned by a running mean of those before it, which starts from the
    training trials' mean.
    """
    cov = _covariances(trials)
    method = step.found["method"]
    if causal:
        reference = powm(torch.from_numpy(step.arrays["matrix"]) / _AMPLITUDE, -2)
        running = []
        for count, new in enumerate(cov, start=step.found["trials"] + 1):
            running.append(reference)
            reference = _interpolate(reference, new, 1 / count, method)
        references = torch.stack(running)
    else:
        references = _mean(cov, method)
    return replace(trials, x=_whitener(references).float().numpy() @ trials.x)


def _covariances(trials: Trials) -> Tensor:
    window = trials.x[..., trials.window]
    return spatial_covariance(torch.from_numpy(window.astype(np.float64)), _SHRINKAGE)


def _mean(cov: Tensor, method: str) -> Tensor:
    return riemann_mean(cov) if method == "riemann" else cov.mean(0)


def _whitener(reference: Tensor) -> Tensor:
    return _AMPLITUDE * invsqrtm(reference)


def _interpolate(start: Tensor, end: Tensor, fraction: float, method: str) -> Tensor:
    """A point on the line or geodesic between two covariances. No geodesic leads to a zero one."""
    if method != "riemann" or not end.any():
        return start.lerp(end, fraction)
    root, whitener = sqrtm(start), invsqrtm(start)
    return root @ powm(whitener @ end @ whitener, fraction) @ root
