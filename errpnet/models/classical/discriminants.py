"""Classifiers of feature vectors ``(trials, d)``. In each, the two classes count equally."""

import numpy as np
import torch
from scipy import optimize, special
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.svm import SVC
from torch import Tensor

_PLATT_FOLDS = 3


def gaussian_discriminant(
    features: Tensor, y: Tensor, form: str, prior_trials: float = 1.0
) -> tuple[Tensor, Tensor, Tensor]:
    """``A``, ``w`` and ``b`` of the log odds ``z^T A z + w^T z + b`` of two Gaussians.

    Args:
        features: ``(trials, d)``.
        y: Labels ``(trials,)``, 0 or 1.
        form: ``qda`` uses each class's covariance, ``naive_bayes`` the diagonal of that, and
            ``lda`` the pooled one.
        prior_trials: The weight of the pooled covariance in each class's, in trials. It changes
            little in a large class, and gives full rank to one with fewer trials than features.
    """
    classes = [features[y == label] for label in (0, 1)]
    means = torch.stack([members.mean(0) for members in classes])
    centred = [members - mean for members, mean in zip(classes, means, strict=True)]
    scatter = torch.stack([rows.mT @ rows for rows in centred])
    dof = features.new_tensor([len(members) - 1 for members in classes]).view(2, 1, 1)
    pooled = scatter.sum(0) / dof.sum()
    cov = (scatter + prior_trials * pooled) / (dof + prior_trials)
    if form == "lda":
        cov = pooled.expand_as(cov)
    elif form == "naive_bayes":
        cov = cov.diagonal(dim1=-2, dim2=-1).diag_embed()
    level = features.var(0).mean()
    ridge = 1e-10 * torch.where(level > 0, level, 1)
    cov = cov + ridge * torch.eye(features.shape[1], dtype=cov.dtype, device=cov.device)
    precision = torch.linalg.inv(cov)
    weights = (precision @ means.unsqueeze(-1)).squeeze(-1)
    offsets = ((weights * means).sum(-1) + torch.logdet(cov)) / 2
    return (precision[0] - precision[1]) / 2, weights[1] - weights[0], offsets[0] - offsets[1]


def linear_svm(features: Tensor, y: Tensor, c: float) -> tuple[Tensor, Tensor]:
    """Weights ``(d,)`` and bias of the log odds of a linear SVM with the penalty ``c``.

    The features are first centred and divided by one standard deviation, so that ``c`` does not
    depend on their unit. The margin becomes log odds by Platt scaling, on out-of-fold margins. Only
    a slope is fitted, so the SVM's decisions do not change.
    """
    x, labels = features.cpu().double().numpy(), y.cpu().numpy()
    mean = x.mean(0)
    std = np.sqrt(x.var(0).mean()) or 1.0
    x = (x - mean) / std
    svm = SVC(kernel="linear", C=c, class_weight="balanced")
    counts = np.bincount(labels)
    folds = StratifiedKFold(min(_PLATT_FOLDS, counts.min()), shuffle=True, random_state=0)
    margins = cross_val_predict(svm, x, labels, cv=folds, method="decision_function")
    signed_margins = margins * (2 * labels - 1)
    class_size = counts[labels]

    def loss(log_slope: float) -> float:
        """The class-balanced log loss on Platt's smoothed targets, ``(n + 1) / (n + 2)``."""
        odds = np.exp(log_slope) * signed_margins
        return float(np.sum((odds / (class_size + 2) - special.log_expit(odds)) / class_size))

    slope = np.exp(optimize.minimize_scalar(loss, bounds=(-5, 3), method="bounded").x)
    svm.fit(x, labels)
    weight = slope * svm.coef_[0] / std
    bias = slope * svm.intercept_[0] - weight @ mean
    return features.new_tensor(weight), features.new_tensor(bias)
