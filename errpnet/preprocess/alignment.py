"""Bringing each subject's mean covariance to the identity, so that subjects look alike."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from errpnet.data.trials import Trials
from errpnet.kernels.covariance import covariance
from errpnet.kernels.means import riemann_mean
from errpnet.kernels.spd import invsqrtm, powm, sqrtm
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.steps import Step

_SHRINKAGE = 0.1
_SIZE = 1e-5  # aligned signals have about this size, that of EEG in volts
_STRANGERS = 5  # other subjects' mean counts for this many of a new subject's trials


def fit_alignment(trials: Trials, method: str) -> tuple[Step, Trials]:
    """Align each subject by its own trials.

    The step aligns later trials: as the one subject's were, or else by the subjects' mean.
    """
    x, references = trials.x.copy(), []
    for rows in trials.meta.groupby("subject", sort=False).indices.values():
        references.append(_mean(_covariances(trials[rows]), method))
        x[rows] = _whitener(references[-1]).float().numpy() @ x[rows]
    count = len(trials) if len(references) == 1 else _STRANGERS
    matrix = _whitener(_mean(torch.stack(references), method)).numpy()
    step = Step("alignment", {"matrix": matrix}, {"method": method, "trials": count})
    return step, replace(trials, x=x)


def alignment_of(cleaning: Cleaning) -> Step | None:
    """The alignment, which where there is one is the last step."""
    return next((step for step in cleaning.steps[-1:] if step.name == "alignment"), None)


def align_by_themselves(trials: Trials, step: Step, causal: bool) -> Trials:
    """Align one subject's test trials by their own mean covariance, and no label.

    With ``causal``, each is aligned by a running mean of those before it, which starts from the
    training trials' mean.
    """
    cov, method = _covariances(trials), step.found["method"]
    if causal:
        reference = powm(torch.from_numpy(step.arrays["matrix"]) / _SIZE, -2)
        running = []
        for count, new in enumerate(cov, start=step.found["trials"] + 1):
            running.append(reference)
            reference = _towards(reference, new, 1 / count, method)
        references = torch.stack(running)
    else:
        references = _mean(cov, method)
    return replace(trials, x=_whitener(references).float().numpy() @ trials.x)


def _covariances(trials: Trials) -> Tensor:
    window = trials.x[..., trials.margin : trials.margin + trials.n_times]
    return covariance(torch.from_numpy(window.astype(np.float64)), _SHRINKAGE)


def _mean(cov: Tensor, method: str) -> Tensor:
    return riemann_mean(cov) if method == "riemann" else cov.mean(0)


def _whitener(reference: Tensor) -> Tensor:
    return _SIZE * invsqrtm(reference)


def _towards(start: Tensor, end: Tensor, share: float, method: str) -> Tensor:
    """The point at ``share`` of the straight line, or of the geodesic. A flat trial is no end."""
    if method != "riemann" or not end.any():
        return start.lerp(end, share)
    root, whitener = sqrtm(start), invsqrtm(start)
    return root @ powm(whitener @ end @ whitener, share) @ root
