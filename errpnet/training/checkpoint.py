"""A trained decoder with all that is needed to use it, and its file format."""

import io
import warnings
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, listing
from errpnet.models.base import Decoder, InputSpec, build_decoder, seeded
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.settings import Preprocessing
from errpnet.storage import atomic

FORMAT_VERSION = 1
_FORMAT = "errpnet checkpoint"
MAX_AMPLITUDE_RATIO = 100  # EEG that differs in size by this factor is in another unit


def amplitude(x: NDArray[np.floating]) -> float:
    """The typical size of ``(..., times)``: the median spread of the signals that are not flat."""
    spread = x.std(axis=-1)
    return float(np.median(spread[spread > 0])) if (spread > 0).any() else 0.0


@dataclass
class Checkpoint:
    """A fitted decoder, with the preprocessing and cleaning that its input must go through.

    Attributes:
        amplitude: The size of the training trials in volts, by which data in another unit is known.
        error, correct: The events that it was trained on.
        simulated: It was trained on simulated data.
        detector: The decision rule for continuous use, if one was tuned.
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

    def p_error(self, trials: Trials) -> NDArray[np.float64]:
        """The probability of an error for trials prepared with this checkpoint's preprocessing."""
        if not len(trials):
            return np.empty(0)
        for source, rows in trials.meta.groupby("source", sort=False).indices.items():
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
        if absent := [name for name in spec.channels if name not in trials.channels]:
            raise ErrpnetError(f"The checkpoint needs the channels {listing(absent)}. Add them.")
        rows = [trials.channels.index(name) for name in spec.channels]
        return replace(trials, x=trials.x[:, rows], channels=spec.channels)

    def save(self, path: str | Path) -> None:
        """Write one file of tensors and plain values."""
        content = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "errpnet_version": version("errpnet"),
            "model": self.decoder.config,
            "input": asdict(self.decoder.spec),
            "state_dict": {
                name: tensor.detach().cpu().clone()
                for name, tensor in self.decoder.state_dict().items()
            },
            "preprocessing": self.preprocessing.to_config(),
            "cleaning": self.cleaning.state(),
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
        }
        buffer = io.BytesIO()
        torch.save(_plain(content), buffer)
        with atomic(Path(path)) as scratch:
            scratch.write_bytes(buffer.getvalue())

    @classmethod
    def load(cls, path: str | Path, device: torch.device | str = "cpu") -> "Checkpoint":
        """Open a checkpoint. No code in the file is run, and only known models are built."""
        content = _read(Path(path).expanduser())
        try:
            with seeded(0, torch.device("cpu")):
                decoder = build_decoder(content["model"], InputSpec(**content["input"]))
            decoder.restore(content["state_dict"])
            return cls(
                decoder.to(device),
                Preprocessing(**content["preprocessing"]),
                Cleaning.from_state(content["cleaning"]),
                **{name: content[name] for name in _PLAIN_FIELDS},
            )
        except ErrpnetError as error:
            raise ErrpnetError(f"{path} cannot be used. {error}") from error
        except (KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            raise ErrpnetError(
                f"{path} is damaged: its parts do not fit together ({type(error).__name__}: "
                f"{error}). Copy it again, or train a new one."
            ) from error


_PLAIN_FIELDS = ("amplitude", "error", "correct", "subjects", "simulated", "detector")


def _plain(value: Any) -> Any:
    """Python's own types for NumPy's, which ``weights_only`` refuses to load."""
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _read(path: Path) -> dict[str, Any]:
    if not path.is_file():
        inside = sorted(file.name for file in path.glob("*.ckpt"))
        problem = f"is a folder that holds {listing(inside)}" if inside else "is not a file"
        raise ErrpnetError(
            f"{path} {problem}. Set checkpoint to one .ckpt file from errpnet train."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch fails in many ways on a file that is not its own
        raise ErrpnetError(
            f"{path} is truncated, or holds more than tensors and plain values, so it was not "
            "opened. Copy it again, or train a new one."
        ) from error
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ErrpnetError(f"{path} is not an errpnet checkpoint. Give one from errpnet train.")
    if content.get("format_version") != FORMAT_VERSION:
        raise ErrpnetError(
            f"{path} has format version {content.get('format_version')}, and this errpnet reads "
            f"version {FORMAT_VERSION}. Upgrade errpnet."
        )
    return content
