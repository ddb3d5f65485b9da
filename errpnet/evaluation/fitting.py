"""One fit: cleaning, then the decoder, from some trials; and scores for the others."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from errpnet.data.trials import Trials
from errpnet.evaluation.checkpoint import Checkpoint, amplitude
from errpnet.evaluation.splits import FEWEST_TO_TRAIN, Labels, Rows
from errpnet.messages import ErrpnetError
from errpnet.models.base import (
    Decoder,
    FitContext,
    InputSpec,
    build_decoder,
    fit_decoder,
    probability,
    seeded,
)
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.settings import Preprocessing


class Fitter:
    """Fits one model to any subset of some trials, sharing the work that learns nothing.

    Creating it checks that the model can work on the trials.
    """

    def __init__(self, trials: Trials, model: Mapping[str, Any], device: torch.device) -> None:
        self.trials, self.model = trials, model
        self.settings = Preprocessing(**trials.preprocessing)
        self.spec = InputSpec.of(trials)
        with seeded(0, device):
            self._blank = build_decoder(model, self.spec).to(device)
        self._features: Tensor | None = None

    def fit(self, rows: Rows, y: Labels, context: FitContext) -> tuple[Decoder, Cleaning]:
        """Fit to the trials at ``rows``. ``y`` labels all trials, and is read at ``rows`` only."""
        if self.settings.cleaning:
            training = replace(self.trials[rows], y=y[rows])
            steps = self.settings.cleaning
            cleaning, training = Cleaning.fit(steps, training, context.seed, self.trials)
            features, labels = self._embed(training), training.y
        else:
            cleaning, features, labels = Cleaning(), self._shared()[rows], y[rows]
        correct, errors = np.bincount(labels, minlength=2)
        if min(correct, errors) < FEWEST_TO_TRAIN:
            raise ErrpnetError(
                f"A model cannot be trained on {errors} errors and {correct} correct trials: it "
                f"needs {FEWEST_TO_TRAIN} of each. Add trials, or reject fewer."
            )
        decoder = fit_decoder(self.model, self.spec, features, torch.from_numpy(labels), context)
        return decoder, cleaning

    def p_error(self, decoder: Decoder, cleaning: Cleaning, rows: Rows) -> NDArray[np.float64]:
        """Score the trials at ``rows`` with what `fit` returned."""
        if self.settings.cleaning:
            features = self._embed(cleaning.apply(self.trials[rows]))
        else:
            features = self._shared()[rows]
        p_error = probability(decoder.log_odds(features)).numpy()
        if np.isnan(p_error).any():
            raise ErrpnetError(
                f"model={self.model['name']} gave NaN for trials of "
                f"{self.trials.meta['source'].iloc[rows[np.isnan(p_error)][0]]}. "
                "Look for flat or saturated signal there."
            )
        return p_error

    def checkpoint(self, y: Labels, context: FitContext) -> Checkpoint:
        """Fit to all the labelled trials, and keep everything needed to use the result."""
        decoder, cleaning = self.fit(np.flatnonzero(y >= 0), y, context)
        events = self.trials.meta["event"]
        return Checkpoint(
            decoder,
            self.settings,
            cleaning,
            amplitude(self.trials.x),
            error=tuple(events[self.trials.y == 1].unique()),
            correct=tuple(events[self.trials.y == 0].unique()),
            subjects=tuple(self.trials.meta["subject"].unique()),
            simulated=self.trials.simulated,
        )

    def _embed(self, trials: Trials) -> Tensor:
        return self._blank.embed_all(torch.from_numpy(trials.x))

    def _shared(self) -> Tensor:
        if self._features is None:
            self._features = self._embed(self.trials)
        return self._features
