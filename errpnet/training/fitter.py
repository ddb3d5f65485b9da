"""One fit: cleaning, then the decoder, from some trials; and scores for the others."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, collect_notes, notify
from errpnet.models.base import (
    Decoder,
    FitContext,
    InputSpec,
    ModelConfig,
    begin_decoder,
    probability,
    unfitted,
)
from errpnet.models.fingerprints import Fingerprints, magnitudes
from errpnet.models.meta.transferred import transferred
from errpnet.models.network import Network
from errpnet.models.pending import Pending
from errpnet.preprocess.alignment import align_by_themselves, alignment_of, fit_alignment
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.settings import Preprocessing
from errpnet.training.checkpoint import Checkpoint, amplitude, labelling_of
from errpnet.training.splits import MIN_TO_TRAIN, Labels, Rows
from errpnet.training.transfer import TransferSettings

_SMALL = 2**24  # bytes of trials whose features are not worth measuring
_BATCH = 256  # trials that are copied at once


class Fitter:
    """Fits one model to any subset of some trials, sharing the work that learns nothing.

    With ``transfer.checkpoint``, the model is the checkpoint's, and only a ``cost`` is taken from
    the given one.
    """

    def __init__(
        self,
        trials: Trials,
        model: ModelConfig,
        device: torch.device,
        transfer: TransferSettings | None = None,
    ) -> None:
        self.trials = trials
        self.transfer = transfer or TransferSettings()
        self.settings = Preprocessing.of(trials)
        self.spec = InputSpec.of(trials)
        self.model, self.source = _starting_point(model, self.transfer, device)
        self._unfitted = unfitted(self.model, self.spec).to(device)
        self._features: Tensor | None = None

    def fit(self, rows: Rows, y: Labels, context: FitContext) -> tuple[Decoder, Cleaning]:
        """Fit to the trials at ``rows``. ``y`` labels all trials, and is read at ``rows`` only."""
        return self.begin(rows, y, context).result()

    def begin(
        self, rows: Rows, y: Labels, context: FitContext, *, prepare_only: bool = False
    ) -> Pending[tuple[Decoder, Cleaning]]:
        """`fit`, up to the gradient stages that can train in a stack with other fits'."""
        if len(rows) and (self.settings.cleaning or self.transfer.align):
            cleaning, training = self._clean(replace(self.trials[rows], y=y[rows]), context.seed)
            features = self._embed(training)
            labels, meta = training.y, training.meta
        else:
            cleaning = Cleaning() if len(rows) else self._pretrained_cleaning()
            features = self._shared()[rows]
            labels, meta = y[rows], self.trials.meta.iloc[rows]
        correct, errors = np.bincount(labels, minlength=2)
        if min(correct, errors) < MIN_TO_TRAIN and self.source is None:
            raise ErrpnetError(
                f"A model cannot be trained on {errors} errors and {correct} correct trials: it "
                f"needs {MIN_TO_TRAIN} of each. Add trials, or reject fewer."
            )
        has_network = any(isinstance(module, Network) for module in self._unfitted.modules())
        if (context.callbacks or context.trainer_arguments) and not has_network:
            notify(
                f"{self.model['name']} has no network, so the Trainer's settings have no effect."
            )
        context = replace(
            context,
            subjects=torch.from_numpy(meta["subject"].factorize()[0]),
            start=None if self.source is None else self.source.decoder,
        )
        begun = begin_decoder(
            self.model,
            self.spec,
            features,
            torch.from_numpy(labels),
            context,
            prepare_only=prepare_only,
        )
        return begun.then(lambda decoder: (decoder, cleaning))

    def p_error(self, decoder: Decoder, cleaning: Cleaning, rows: Rows) -> NDArray[np.float64]:
        """Score the trials at ``rows``, which are in recording order, with what `fit` returned."""
        if self.transfer.align_on != "training" and (step := alignment_of(cleaning)):
            cleaned = Cleaning(cleaning.steps[:-1]).apply(self.trials[rows])
            causal = self.transfer.align_on == "earlier"
            features = self._embed(align_by_themselves(cleaned, step, causal))
        elif cleaning.steps:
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

    def checkpoint(
        self, y: Labels, context: FitContext, *, prepare_only: bool = False
    ) -> Pending[Checkpoint]:
        """Fit to all the labelled trials, and keep everything needed to use the result."""
        rows = np.flatnonzero(y >= 0)
        begun = self.begin(rows, y, context, prepare_only=prepare_only)
        return begun.then(lambda fitted: self._checkpoint(*fitted, rows))

    def _checkpoint(self, decoder: Decoder, cleaning: Cleaning, rows: Rows) -> Checkpoint:
        decoder.trial_fingerprints = self._fingerprints(rows)
        events = self.trials.meta["event"]
        subjects = self.trials.meta["subject"].iloc[rows]
        earlier = () if self.source is None else self.source.subjects
        return Checkpoint(
            decoder,
            self.settings,
            cleaning,
            amplitude(self.trials.x[row] for row in rows),
            error=tuple(events[self.trials.y == 1].unique()),
            correct=tuple(events[self.trials.y == 0].unique()),
            subjects=tuple(dict.fromkeys([*subjects.unique(), *earlier])),
            simulated=self.trials.simulated or (self.source is not None and self.source.simulated),
            labelling=labelling_of(self.trials),
        )

    def _fingerprints(self, rows: Rows) -> Fingerprints:
        """Of the trials at ``rows`` before any cleaning, and of those of the pretraining."""
        trials = self.trials
        earlier = [] if self.source is None else self.source.decoder.trial_fingerprints.sets()
        batches = np.array_split(rows, len(rows) // _BATCH + 1)
        values = magnitudes((trials.x[batch, :, trials.window] for batch in batches), trials.sfreq)
        fingerprints = Fingerprints(earlier)
        fingerprints.add(values, self.settings.to_config())
        return Fingerprints(fingerprints.sets())

    def _clean(self, training: Trials, seed: int) -> tuple[Cleaning, Trials]:
        cleaning, training = Cleaning.fit(self.settings.cleaning, training, seed, self.trials)
        if self.transfer.align and len(training):
            step, training = fit_alignment(training, self.transfer.align)
            cleaning = Cleaning([*cleaning.steps, step])
        return cleaning, training

    def _pretrained_cleaning(self) -> Cleaning:
        """With no trial of its own, a subject is cleaned and aligned as the pretrained ones."""
        if self.source is None or not self.source.cleaning.steps:
            return Cleaning.reference_only(self.trials)
        if self.source.decoder.spec.channels != self.spec.channels:
            raise ErrpnetError(
                "The checkpoint's cleaning and alignment are for other channels, and new ones "
                "need trials. Take 0 out of cv.sizes."
            )
        return self.source.cleaning

    def _embed(self, trials: Trials) -> Tensor:
        return self._unfitted.embed_all(torch.from_numpy(trials.x))

    def _shared(self) -> Tensor:
        if self._features is None:
            self._features = self._embed(self.trials)
        return self._features


def check_model(
    trials: Trials, model: ModelConfig, transfer: TransferSettings | None = None
) -> Checkpoint | None:
    """Refuse a model that cannot work on the trials. Gives the checkpoint that it starts from."""
    model, source = _starting_point(model, transfer or TransferSettings(), torch.device("cpu"))
    unfitted(model, InputSpec.of(trials))
    return source


def least_memory(trials: Trials, model: ModelConfig, transfer: TransferSettings) -> int:
    """The bytes that a fit cannot do without: the trials, their features, and a fold's copies."""
    size = trials.x.nbytes
    if size < _SMALL:
        return 3 * size
    with collect_notes(hold=True):
        model, _ = _starting_point(model, transfer, torch.device("cpu"))
        one = unfitted(model, InputSpec.of(trials)).embed_all(torch.from_numpy(trials.x[:1]))
    cleaned = bool(Preprocessing.of(trials).cleaning or transfer.align)
    return size * (3 if cleaned else 1) + 2 * len(trials) * one.nbytes


def _starting_point(
    model: ModelConfig, transfer: TransferSettings, device: torch.device
) -> tuple[ModelConfig, Checkpoint | None]:
    if transfer.checkpoint is None:
        return model, None
    source = Checkpoint.load(transfer.checkpoint, device)
    return transferred(source.decoder, model.get("cost")), source
