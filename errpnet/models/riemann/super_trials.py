"""The covariances of ERP super-trials, on which `tangent_space` and `mdm` work."""

from typing import Any

import torch
from torch import Tensor

from errpnet.kernels.covariance import ESTIMATORS, Shrinkage, class_prototypes, prototype_covariance
from errpnet.messages import ErrpnetError, check_number, listing
from errpnet.models.base import Decoder, InputSpec

# Below this, the smallest eigenvalues of a singular covariance are lost to float32's rounding.
MIN_SHRINKAGE = 1e-3


class SuperTrialDecoder(Decoder):
    """A decoder that stacks each class's mean response on top of a trial."""

    prototypes: Tensor

    def __init__(self, spec: InputSpec, rank: int | None, shrinkage: Shrinkage) -> None:
        super().__init__(spec)
        check_super_trials(spec, rank, shrinkage)
        self.rank = rank
        self.shrinkage = shrinkage
        self.register_buffer("prototypes", torch.empty(0))

    def fit_prototypes(self, x: Tensor, y: Tensor) -> None:
        self.prototypes = class_prototypes(x, y, self.rank)

    def covariances(self, x: Tensor) -> Tensor:
        return prototype_covariance(x.to(self.prototypes.dtype), self.prototypes, self.shrinkage)


def check_super_trials(spec: InputSpec, rank: int | None, shrinkage: Shrinkage) -> None:
    """Refuse settings, or a window, from which no such covariance can be made."""
    check_number("model.rank", rank, 1, whole=True, optional=True)
    check_shrinkage(shrinkage, ESTIMATORS)
    if spec.n_times < 3:
        raise ErrpnetError(
            f"A covariance needs 3 samples or more, and the window has {spec.n_times}. "
            "Lengthen it with preprocess.tmin and preprocess.tmax."
        )


def check_shrinkage(shrinkage: Any, estimators: tuple[str, ...]) -> None:
    """Refuse a ``model.shrinkage`` that is neither a usable weight nor one of ``estimators``."""
    is_number = isinstance(shrinkage, int | float) and not isinstance(shrinkage, bool)
    if shrinkage not in estimators and not (is_number and MIN_SHRINKAGE <= shrinkage < 1):
        raise ErrpnetError(
            f"model.shrinkage={shrinkage} cannot be used. Set it to {listing(estimators)} or a "
            f"number from {MIN_SHRINKAGE:g} to below 1."
        )
