"""What a model was given, and the words that several families of models share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from errpnet.report.methods.references import cite
from errpnet.report.methods.study import Study
from errpnet.report.methods.wording import milliseconds, number

Model = Mapping[str, Any]

SHRINKAGE_LDA = (
    "linear discriminant analysis (LDA) with Ledoit–Wolf shrinkage "
    f"{cite('ledoit2004', 'blankertz2011')}"
)
_ESTIMATORS = {
    "oas": f"by the oracle approximating shrinkage estimator {cite('chen2010')}",
    "ledoit_wolf": f"by the Ledoit–Wolf estimator {cite('ledoit2004')}",
    "schafer_strimmer": f"by the Schäfer–Strimmer estimator {cite('schafer2005')}",
}


@dataclass(frozen=True)
class Inputs:
    """The trials that a model saw. Models cut their sizes down to what these allow."""

    study: Study
    rate: float
    n_channels: int
    tmin: float
    tmax: float

    def averaged(self, rate: float | None) -> str:
        """``averaged down to 50 Hz``, or nothing if the trials were no faster."""
        return f"averaged down to {number(rate)} Hz" if rate and rate < self.rate else ""

    def width(self, seconds: float) -> str:
        """A window holds one sample at least."""
        return milliseconds(max(seconds, 1 / self.rate))


def smoothed(seconds: float) -> str:
    return f"smoothed with a Gaussian kernel (SD {milliseconds(seconds)})" if seconds else ""


def shrunk(shrinkage: float | str) -> str:
    how = _ESTIMATORS[shrinkage] if isinstance(shrinkage, str) else f"by {number(shrinkage)}"
    return f"shrunk towards a scaled identity {how}"


def logistic(model: Model) -> str:
    weights = ", classes weighted equally" if model.get("balanced") else ""
    penalty = f"L2 penalty with C = {number(1 / model['l2'])}" if model["l2"] else "no penalty"
    return f"logistic regression ({penalty}{weights})"
