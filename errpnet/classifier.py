"""Any decoder as a scikit-learn classifier."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import mne
import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from errpnet import api
from errpnet.arguments import Model, model_config
from errpnet.config import with_settings
from errpnet.data.channels import eeg_among, find_channels, own_positions
from errpnet.data.from_mne import positions_in
from errpnet.data.trials import Trials
from errpnet.data.validation import checked_channels, checked_signals
from errpnet.messages import ErrpnetError, check_number, listing
from errpnet.models.base import InputSpec, unfitted
from errpnet.models.stored import is_storable
from errpnet.training.checkpoint import MAX_AMPLITUDE_RATIO, amplitude


class ErrpClassifier(ClassifierMixin, BaseEstimator):
    """A model of ``conf/model`` for ``clone``, ``Pipeline``, ``cross_val_score`` and MOABB.

    ``X`` is an array ``(trials, channels, times)`` in any one unit, or MNE epochs, whose EEG
    channels are then taken by name. Nothing is filtered, referenced or cropped first. ``y`` has any
    two labels; as everywhere in scikit-learn, scores are for the later one in sorted order.

    Args:
        model: A name, or a dictionary with the name and settings: ``{"name": "svm", "c": 0.1}``.
        sfreq: The sampling rate of arrays in Hz. Epochs bring their own, as they do the next two.
        tmin: The time of an array's first sample, in seconds from the event.
        channels: The names of an array's channels, for a model that picks some or needs positions.
        seed: Two fits to the same data with the same seed give the same model.
        trainer: Changes to ``conf/trainer/default.yaml``, such as ``{"device": "cpu"}``.

    Attributes:
        classes_: The two labels, sorted.
        decoder_: The fitted torch module. After unpickling it is on the CPU.

    Example:
        >>> classifier = errpnet.ErrpClassifier("windowed_means", sfreq=trials.sfreq)
        >>> GridSearchCV(classifier, {"model__window": [0.05, 0.1]}).fit(trials.x, trials.y)
    """

    def __init__(
        self,
        model: Model = "convnet",
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
        channels: Sequence[str] | None = None,
        seed: int = 0,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.sfreq = sfreq
        self.tmin = tmin
        self.channels = channels
        self.seed = seed
        self.trainer = trainer

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Train on all the trials of ``X``."""
        check_number("seed", self.seed, 0, whole=True)
        signals = _from_epochs(X) or self._from_array(X)
        classes, labels = _two_classes(y, len(signals.x))
        fitted = api.fit(signals.trials(labels), self.model, seed=self.seed, trainer=self.trainer)
        self.classes_ = classes
        self.decoder_ = fitted.decoder
        self._amplitude = fitted.amplitude
        return self

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """A score for each trial, above 0 where `predict` gives ``classes_[1]``."""
        return self._log_odds(X) - logit(self.decoder_.threshold)

    def predict(self, X: Any) -> NDArray[Any]:
        """Each trial's label, by the model's own threshold."""
        later = self.decision_function(X) > 0
        return self.classes_[later.astype(int)]

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Probabilities ``(trials, 2)``, in the order of ``classes_``."""
        return expit(np.outer(self._log_odds(X), [-1, 1]))

    def set_params(self, **params: Any) -> Self:
        """Also sets the model's own settings, as a search does: ``model__training__lr=0.01``."""
        nested = [key for key in params if key.startswith("model__")]
        settings = {
            key.removeprefix("model__").replace("__", "."): params.pop(key) for key in nested
        }
        super().set_params(**params)
        if settings:
            self.model = with_settings(model_config(self.model), settings, "model")
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.classifier_tags.multi_class = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # The model's config and weights, which open in later releases as a checkpoint does.
        state = dict(super().__getstate__())
        if (decoder := state.get("decoder_")) is not None and is_storable(decoder.config):
            weights = {name: tensor.cpu() for name, tensor in decoder.state_dict().items()}
            state["decoder_"] = (decoder.config, decoder.spec, weights)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(state.get("decoder_"), tuple):
            config, spec, weights = state["decoder_"]
            self.decoder_ = unfitted(config, spec)
            self.decoder_.restore(weights)

    def _from_array(self, X: Any) -> "_Signals":
        x = _checked(X)
        if self.sfreq is None:
            raise ErrpnetError("An array has no sampling rate. Set sfreq, or give MNE epochs.")
        check_number("sfreq", self.sfreq, 1)
        check_number("tmin", self.tmin)
        channels = checked_channels(self.channels, x.shape[1], "X")
        return _Signals(x, InputSpec(channels, float(self.sfreq), float(self.tmin), x.shape[2]))

    def _log_odds(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self, "decoder_")
        decoder = self.decoder_
        x = self._like_training(X)
        size = amplitude(x)
        if (
            size
            and self._amplitude
            and not 1 / MAX_AMPLITUDE_RATIO < size / self._amplitude < MAX_AMPLITUDE_RATIO
        ):
            raise ErrpnetError(
                f"X is {size / self._amplitude:.2g} times the size of the training trials, so it "
                "is in another unit. Give both in the same one; MNE's is the volt."
            )
        return decoder.log_odds(decoder.embed_all(torch.from_numpy(x))).numpy()

    def _like_training(self, X: Any) -> NDArray[np.float32]:
        """``X`` with the training trials' channels in their order, if it has their times."""
        spec = self.decoder_.spec
        if (signals := _from_epochs(X)) is None:
            x = _checked(X)
        else:
            given = signals.spec
            rows, absent = find_channels(spec.channels, given.channels)
            if absent:
                raise ErrpnetError(f"X lacks the training channels {listing(absent)}. Add them.")
            if given.sfreq != spec.sfreq or abs(given.tmin - spec.tmin) > 0.5 / spec.sfreq:
                raise ErrpnetError(
                    f"X starts at {given.tmin:g} s and has {given.sfreq:g} Hz, and the training "
                    f"trials had {spec.tmin:g} s and {spec.sfreq:g} Hz. Crop and resample it alike."
                )
            x = signals.x[:, rows]
        if x.shape[1:] != (len(spec.channels), spec.n_times):
            raise ErrpnetError(
                f"X has {x.shape[1]} channels of {x.shape[2]} samples, and the training trials had "
                f"{len(spec.channels)} of {spec.n_times}. Prepare both alike."
            )
        return x


class _Signals(NamedTuple):
    x: NDArray[np.float32]
    spec: InputSpec

    def trials(self, y: NDArray[np.int64]) -> Trials:
        spec = self.spec
        return Trials(
            self.x,
            y,
            pd.DataFrame(),
            spec.channels,
            spec.sfreq,
            spec.tmin,
            positions=spec.positions,
        )


def _from_epochs(X: Any) -> _Signals | None:
    """The EEG of epochs, or of the list of single epochs that scikit-learn splits them into."""
    parts = list(X) if isinstance(X, list | tuple) else [X]
    if not parts or not all(isinstance(part, mne.BaseEpochs) for part in parts):
        return None
    if len({(*p.ch_names, p.info["sfreq"], p.tmin, len(p.times)) for p in parts}) > 1:
        raise ErrpnetError("The epochs in X differ in channels or times. Prepare them alike.")
    first = parts[0]
    kinds = dict(zip(first.ch_names, first.get_channel_types(), strict=True))
    eeg = eeg_among([name for name, kind in kinds.items() if kind == "eeg"])
    if not eeg:
        raise ErrpnetError(
            f"X has no EEG channel among {listing(kinds)}. Give the EEG channels the type eeg."
        )
    rows = [first.ch_names.index(name) for name in eeg]
    x = _checked(np.concatenate([part.get_data(rows, verbose="error") for part in parts]))
    names, known = checked_channels(eeg, len(eeg)), positions_in(first.info)
    places = {name: known[given] for name, given in zip(names, eeg, strict=True) if given in known}
    timing = float(first.info["sfreq"]), float(first.tmin), x.shape[2]
    return _Signals(x, InputSpec(names, *timing, positions=own_positions(names, places)))


def _checked(X: Any) -> NDArray[np.float32]:
    return checked_signals(X, "X", "MNE epochs or an array of numbers")


def _two_classes(y: ArrayLike, n_trials: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
    y = np.asarray(y)
    if y.shape != (n_trials,) or pd.isna(y).any():
        raise ErrpnetError(f"y must hold one label for each of the {n_trials} trials of X.")
    classes, labels = np.unique(y, return_inverse=True)
    if len(classes) != 2:
        raise ErrpnetError(
            f"y must have two classes, and it has {len(classes)}: {listing(classes)}. "
            "Give one label to all errors and another to all correct trials."
        )
    return classes, labels.astype(np.int64)
