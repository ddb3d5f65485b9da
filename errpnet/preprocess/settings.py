"""The ``preprocess`` settings: as they are requested, and as adapted to a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from errpnet.data.channels import typed_name
from errpnet.data.recording import Recording
from errpnet.data.trials import Trials, unprocessed
from errpnet.messages import ErrpnetError, check_number, listing, notify
from errpnet.preprocess import adaptation
from errpnet.preprocess.adaptation import Baseline, Reference
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.settings import Flag, Number, OneOrMany, Settings
from errpnet.values import as_names, plain


def _electrodes(value: Any) -> list[str]:
    return list(dict.fromkeys(typed_name(name) for name in as_names(value)))


_Electrodes = Annotated[list[str], BeforeValidator(_electrodes)]
_Hertz = Annotated[float, Field(ge=1e-3)]
_Span = Annotated[list[Number], Field(min_length=2, max_length=2)]


class PreprocessSettings(Settings):
    """The request: the keys of ``conf/preprocess/default.yaml``, which explains them.

    It also takes ``inputs`` and ``positions``, so that a stored `Preprocessing` can be requested.
    """

    section = "preprocess"

    tmin: Number
    tmax: Number
    baseline: Literal["mean", "before"] | _Span | None = Field(
        default=None,
        json_schema_extra={"wanted": "one of: mean, before, null, [from,to] in seconds"},
    )
    reference: Reference = None
    highpass: _Hertz | None = None
    lowpass: _Hertz | None = None
    notch: Annotated[list[Annotated[float, Field(ge=1)]], OneOrMany] = Field(default_factory=list)
    filter_order: int = Field(default=4, ge=1, le=16)
    causal: Flag = False
    resample: _Hertz | None = None
    channels: _Electrodes = Field(default_factory=list)  # empty is all EEG
    exclude: _Electrodes = Field(default_factory=list)
    missing: Literal["auto", "drop", "refuse"] = "auto"
    marked: Literal["drop", "keep"] = "drop"
    cleaning: Annotated[CleaningSettings | None, BeforeValidator(CleaningSettings.if_any)] = None
    inputs: _Electrodes = Field(default_factory=list)
    positions: dict[str, list[float]] | None = None

    def adapt(self, recording: Recording, *, exact: bool = False) -> "Preprocessing":
        """What these settings come to on one recording, with a note for each concession."""
        return _adapt(self, recording, exact)

    @field_validator("baseline", "notch", mode="before")
    @classmethod
    def _none_if_off(cls, value: Any) -> Any:
        return None if value in ("none", 0) else value

    @field_validator("reference", mode="before")
    @classmethod
    def _scheme_or_electrodes(cls, value: Any) -> Any:
        if value in (None, "none"):
            return None
        return value if value in adaptation.SCHEMES else _electrodes(value)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if isinstance(self.baseline, list):
            check_number("preprocess.baseline", self.baseline[1], low=self.baseline[0])
        for low, high in (("tmin", "tmax"), ("highpass", "lowpass")):
            a, b = getattr(self, low), getattr(self, high)
            if a is not None and b is not None and a >= b:
                raise ErrpnetError(
                    f"preprocess.{low}={a:g} is not below preprocess.{high}={b:g}. "
                    "Change one of them."
                )
        return self


@dataclass(frozen=True)
class Preprocessing:
    """`PreprocessSettings` adapted to a recording, with every channel, rate and time spelled out.

    This form goes into trials and checkpoints. A stored one may lack its rate and channels, which
    are then 0 and empty until `of` or `adapt` takes them from the data.

    Attributes:
        resample: The trials' sampling rate in Hz.
        channels: The EEG channels that the trials keep.
        inputs: The EEG channels that must be read to give those: all, for an average reference.
        positions: Where the inputs sat, so that a Laplacian is the same on new data.
        marked: ``keep`` unless it says otherwise, as in the checkpoints of format 1.
    """

    tmin: float
    tmax: float
    baseline: Baseline = None
    reference: Reference = None
    highpass: float | None = None
    lowpass: float | None = None
    notch: list[float] = field(default_factory=list)
    filter_order: int = 4
    causal: bool = False
    resample: float = 0.0
    channels: list[str] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    missing: str = "auto"
    cleaning: CleaningSettings | None = None
    inputs: list[str] = field(default_factory=list)
    positions: dict[str, list[float]] | None = None
    marked: str = "keep"

    def __post_init__(self) -> None:
        """Convert the stored form, which `to_config` gives."""
        vars(self).update(
            resample=self.resample or 0.0,
            channels=self.channels or [],
            inputs=self.inputs or [],
            cleaning=CleaningSettings.if_any(self.cleaning),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # the first release pickled the stored form

    @classmethod
    def of(cls, trials: Trials) -> "Preprocessing":
        """What some trials went through. Those that were made from arrays went through nothing."""
        stored = {key: value for key, value in trials.preprocessing.items() if value is not None}
        return cls(**unprocessed(trials) | stored)

    def to_config(self) -> dict[str, Any]:
        """Plain values, as `Trials.preprocessing` and checkpoints store them."""
        values: dict[str, Any] = plain(vars(self))
        values["cleaning"] = self.cleaning.model_dump() if self.cleaning else {}
        return values | {key: values[key] or None for key in ("resample", "channels", "inputs")}

    @property
    def reference_is_deferred(self) -> bool:
        """Whether cleaning applies the reference, in place of the fixed steps.

        Referencing first would spread a bad channel over the good ones, and hide a flat one. The
        cleaning can do it only if the trials keep every channel that the reference reads.
        """
        if not self.reference or not self.cleaning or len(self.channels) != len(self.inputs):
            return False
        ica_before_laplacian = self.reference == "laplacian" and bool(self.cleaning.ica)
        return self.cleaning.bad_channels or ica_before_laplacian

    def window(self) -> tuple[int, int]:
        """The window's first sample, counted from the event, and its length."""
        return adaptation.window_samples(self.tmin, self.tmax, self.resample)

    def baseline_samples(self) -> tuple[int, int] | None:
        """The samples, counted from the event, whose mean is subtracted: ``(first, stop)``."""
        start, length = self.window()
        if isinstance(self.baseline, list):
            first, stop = (round(time * self.resample) for time in self.baseline)
            return first, stop
        return (start, start + length) if self.baseline == "mean" else None

    def needed_samples(self) -> tuple[int, int]:
        """The samples, counted from the event, of window and baseline: ``(first, stop)``."""
        start, length = self.window()
        first, stop = self.baseline_samples() or (start, start)
        return min(start, first), max(start + length, stop)

    def adapt(self, recording: Recording, *, exact: bool = False) -> "Preprocessing":
        """What these settings come to on another recording, with a note for each concession.

        With ``exact``, as for a checkpoint, a window that cannot be honoured is an error.
        """
        return _adapt(self, recording, exact)

    def adapt_filters(self, recording: Recording) -> "Preprocessing":
        """These settings without the filters that the recording cannot take."""
        highpass, lowpass, notch = adaptation.usable_filters(
            recording, self.highpass, self.lowpass, self.notch, self.resample
        )
        return replace(self, highpass=highpass, lowpass=lowpass, notch=notch)


# Whatever can be adapted to a recording.
Adaptable = PreprocessSettings | Preprocessing


def shared_settings(request: Adaptable, adapted: Sequence[Preprocessing]) -> Preprocessing:
    """The request, narrowed to the channels, rate and window that all recordings can give."""
    channels = _common([settings.channels for settings in adapted])
    if not channels:
        raise ErrpnetError(
            "The recordings have no EEG channel in common. Give a channel the same name in each, "
            "or train on them separately."
        )
    if lost := {name for s in adapted for name in s.channels} - set(channels):
        notify(f"Left out, since not every recording has them: {listing(sorted(lost))}.")
    rates = sorted({s.resample for s in adapted})
    if len(rates) > 1:
        notify(
            f"The recordings differ in rate, so all are resampled to the lowest, {rates[0]:g} Hz."
        )
    tmin, tmax = max(s.tmin for s in adapted), min(s.tmax for s in adapted)
    if tmin >= tmax:
        raise ErrpnetError("The files' epochs share no stretch of time. Cut them alike.")
    spans = [s.baseline for s in adapted if isinstance(s.baseline, list)]
    baseline: Baseline = "mean" if request.baseline else None
    if len(spans) == len(adapted):
        baseline = [max(span[0] for span in spans), min(span[1] for span in spans)]
    return replace(
        Preprocessing(**vars(request)),
        channels=channels,
        inputs=_common([settings.inputs for settings in adapted]),
        positions=adapted[0].positions,
        resample=rates[0],
        tmin=tmin,
        tmax=tmax,
        baseline=baseline,
    )


def _common(lists: Sequence[list[str]]) -> list[str]:
    return [name for name in lists[0] if all(name in names for names in lists)]


def _adapt(request: Adaptable, recording: Recording, exact: bool) -> Preprocessing:
    rate = float(request.resample or recording.sfreq)
    channels, inputs = adaptation.usable_channels(
        recording, request.channels, request.inputs, request.exclude, request.reference, exact
    )
    reference, positions = adaptation.usable_reference(
        recording, request.reference, inputs, request.positions
    )
    settings = replace(
        Preprocessing(**vars(request)),
        resample=rate,
        channels=channels,
        inputs=inputs,
        reference=reference,
        positions=positions,
    ).adapt_filters(recording)
    tmin, tmax = adaptation.usable_window(recording, request.tmin, request.tmax, rate, exact)
    baseline = adaptation.usable_baseline(recording, request.baseline, tmin, rate, exact)
    return replace(settings, tmin=tmin, tmax=tmax, baseline=baseline)
