"""A trained decoder with all that is needed to use it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from errpnet.data.channels import find_channels
from errpnet.data.events import LOCKED_TO
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, listing
from errpnet.models.base import Decoder, opening, stored_decoder
from errpnet.models.stored import read_checkpoint
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.settings import Preprocessing

MAX_AMPLITUDE_RATIO = 100  # EEG that differs in size by this factor is in another unit


def amplitude(x: Iterable[NDArray[np.floating]]) -> float:
    """The typical size of some ``(..., times)``: the median spread of those that are not flat."""
    spread = np.array([signals.std(axis=-1) for signals in x])
    return float(np.median(spread[spread > 0])) if (spread > 0).any() else 0.0


def labelling_of(trials: Trials) -> dict[str, Any]:
    """`Checkpoint.labelling` for a model of some trials."""
    labelling = dict(trials.labelling or {})
    if "markers" in labelling and LOCKED_TO in trials.meta:
        labelling[LOCKED_TO] = sorted(set(trials.meta[LOCKED_TO].dropna()) - {""})
    return labelling


@dataclass
class Checkpoint:
    """A fitted decoder, with the preprocessing and cleaning that its input must go through.

    Get one from `errpnet.fit` or `errpnet.load_checkpoint`.

    Attributes:
        decoder: The LightningModule, which takes trials that are preprocessed and cleaned.
        preprocessing: The fixed steps and the window, with every channel and time spelled out.
        cleaning: The fitted steps.
        amplitude: The size of the training trials in volts, by which data in another unit is known.
        error, correct: The events that it was trained on.
        subjects: Whose trials those were.
        simulated: It was trained on simulated data.
        detector: The decision rule for continuous use, if one was tuned.
        labelling: ``data.markers``, ``at``, ``delay`` and ``mask``, where training set them, and
            under ``locked_to`` the events that a column labelled. New data is read with them.

    Example:
        >>> checkpoint = errpnet.fit(trials[:200], "toeplitz_lda")
        >>> p_error = checkpoint.p_error(trials[200:])
        >>> checkpoint.save("S01.ckpt")
    """

    decoder: Decoder
    preprocessing: Preprocessing
    cleaning: Cleaning
    amplitude: float
    error: tuple[str, ...] = ()
    correct: tuple[str, ...] = ()
    subjects: tuple[str, ...] = ()
    simulated: bool = False
    detector: dict[str, Any] = field(default_factory=dict)
    labelling: dict[str, Any] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"labelling": {}} | state)  # the first release pickled none

    def __post_init__(self) -> None:
        self._tell_decoder()

    def p_error(self, trials: Trials) -> NDArray[np.float64]:
        """The probability of an error ``(trials,)``, for trials preprocessed alike."""
        if not len(trials):
            return np.empty(0)
        sources = trials.meta.get("source", pd.Series(["The data"] * len(trials)))
        for source, rows in sources.groupby(sources, sort=False).indices.items():
            self.check_unit(trials.x[rows], str(source))
        x = self.cleaning.apply(self._matched(trials)).x
        return self.decoder.p_error(torch.from_numpy(x)).numpy()

    def check_unit(self, x: NDArray[np.floating], source: str) -> None:
        """Refuse preprocessed EEG ``(..., times)`` of a size nothing like the training data's."""
        size = amplitude(x)
        if size == 0:
            raise ErrpnetError(f"{source} is flat on every channel. Check the recording.")
        if not 1 / MAX_AMPLITUDE_RATIO < size / self.amplitude < MAX_AMPLITUDE_RATIO:
            raise ErrpnetError(
                f"{source} is {size / self.amplitude:.2g} times the size of the EEG that the "
                "checkpoint was trained on, so one of them is in another unit. Set data.unit."
            )

    def _matched(self, trials: Trials) -> Trials:
        """Trials with the decoder's channels in the decoder's order."""
        spec = self.decoder.spec
        timing = (trials.sfreq, round(trials.tmin * trials.sfreq), trials.n_times, trials.margin)
        if timing != (spec.sfreq, round(spec.tmin * spec.sfreq), spec.n_times, spec.margin):
            raise ErrpnetError(
                f"The checkpoint takes {spec.tmin:g} to {spec.tmax:g} s at {spec.sfreq:g} Hz with "
                f"a margin of {spec.margin} samples, not {trials!r}. Use errpnet.predict, which "
                "prepares data as the checkpoint needs."
            )
        rows, absent = find_channels(spec.channels, trials.channels)
        if absent:
            raise ErrpnetError(f"The checkpoint needs the channels {listing(absent)}. Add them.")
        return replace(trials, x=trials.x[:, rows], channels=spec.channels)

    def save(self, path: str | Path) -> None:
        """Write one file of tensors and plain values."""
        self._tell_decoder()
        self.decoder.save(path)

    @classmethod
    def load(cls, path: str | Path, device: torch.device | str = "cpu") -> "Checkpoint":
        """Open a checkpoint. No code in the file is run, and only known models are built."""
        content = read_checkpoint(Path(path).expanduser())
        if "preprocessing" not in content and "pytorch-lightning_version" in content:
            raise ErrpnetError(
                f"{path} was saved in the midst of a fit, and holds no preprocessing. Open it with "
                "errpnet.Decoder.load_from_checkpoint, or give a run's final checkpoint."
            )
        with opening(path):
            return cls(
                stored_decoder(content).to(device),
                Preprocessing(**content["preprocessing"]),
                Cleaning.from_state(content["cleaning"]),
                amplitude=content["amplitude"],
                error=tuple(content["error"]),
                correct=tuple(content["correct"]),
                subjects=tuple(content["subjects"]),
                simulated=content["simulated"],
                detector=content["detector"],
                labelling=dict(content.get("labelling", {})),
            )

    def _tell_decoder(self) -> None:
        """So that the decoder can save all of this, also after a Trainer has changed it."""
        fields = {name: value for name, value in vars(self).items() if name != "decoder"}
        steps = {"preprocessing": self.preprocessing.to_config(), "cleaning": self.cleaning.state()}
        self.decoder.provenance = fields | steps
