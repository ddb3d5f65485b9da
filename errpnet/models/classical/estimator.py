"""Any scikit-learn estimator as a decoder, so that it runs on errpnet's folds."""

from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from torch import Tensor

from errpnet import plugins
from errpnet.aliases import Array
from errpnet.messages import ErrpnetError, notify
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.layers import as_logits

_TINY = np.finfo(np.float64).tiny


class Estimator(Decoder, kind="estimator"):
    """Fits a clone of an estimator to trials ``(trials, channels, times)`` in volts, as float64.

    One that takes only tables gets each trial as a row. Its ``predict_proba`` gives the scores, or
    else its ``decision_function`` is read as log odds, or else its ``predict`` decides alone. It is
    a Python object, so no checkpoint can hold it. A classifier on skorch gets float32.

    Args:
        spec: The channels, rate and window of the input.
        estimator: A classifier or a pipeline that ends in one. Each ``random_state`` that is None
            gets the fit's seed.

    Shapes:
        Trials ``(batch, channels, times)`` in volts give logits ``(batch, 2)``.

    Example:
        >>> pipeline = make_pipeline(XdawnCovariances(4), TangentSpace(), LogisticRegression())
        >>> errpnet.cross_validate(trials, pipeline)
    """

    def __init__(self, spec: InputSpec, estimator: Any) -> None:
        super().__init__(spec)
        if not any(
            hasattr(estimator, m) for m in ("predict_proba", "decision_function", "predict")
        ):
            raise ErrpnetError(
                f"This {type(estimator).__name__} cannot predict. End it in a classifier."
            )
        self.estimator = estimator
        self._flat = False
        parts = [estimator, *estimator.get_params().values()]
        in_torch = any(c.__module__.startswith("skorch") for p in parts for c in type(p).__mro__)
        self._input_type = torch.float32 if in_torch else torch.float64

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        settings = self.estimator.get_params()
        unseeded = [k for k, v in settings.items() if k.endswith("random_state") and v is None]
        unfitted = clone(self.estimator).set_params(**dict.fromkeys(unseeded, context.seed % 2**32))
        labels = y.cpu().numpy()
        try:
            try:
                self.estimator = clone(unfitted).fit(self._array(features), labels)
            except ValueError as error:
                if "dim 3" not in str(error):
                    raise
                notify("The estimator takes a table, so each trial is flattened to a row of volts.")
                self._flat = True
                self.estimator = unfitted.fit(self._array(features), labels)
        except Exception as error:  # a user's code can fail in any way
            raise ErrpnetError(
                f"The estimator cannot be fitted to trials {tuple(features.shape)} in volts: "
                f"{plugins.describe_fault(error)}. Mend it, or prepare the trials otherwise."
            ) from error

    def classify(self, features: Tensor) -> Tensor:
        x = self._array(features)
        if hasattr(self.estimator, "predict_proba"):
            logits = np.log(np.maximum(self.estimator.predict_proba(x), _TINY, dtype=np.float64))
            return torch.from_numpy(logits).to(features.device)
        if hasattr(self.estimator, "decision_function"):
            odds = self.estimator.decision_function(x)
        else:
            odds = 2.0 * self.estimator.predict(x) - 1
        return as_logits(
            torch.as_tensor(odds, dtype=torch.float64, device=features.device).flatten()
        )

    def _array(self, features: Tensor) -> Array:
        return (
            (features.flatten(1) if self._flat else features).to(self._input_type).numpy(force=True)
        )
