"""The ``preprocess`` settings, and how they adapt to a recording."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from errpnet.data.channels import channel_positions, standard_name
from errpnet.data.recording import Recording
from errpnet.data.trials import Trials
from errpnet.messages import (
    ErrpnetError,
    check_choice,
    check_number,
    listing,
    notify,
    settings_from,
)
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.values import as_names

_BEFORE = 0.2  # seconds of baseline where the window itself has none before the event
_REFERENCES = ("average", "laplacian")


@dataclass(frozen=True)
class Preprocessing:
    """The keys of ``conf/preprocess/default.yaml``, which explains them.

    `adapt` turns a request into what one recording allows, with every channel, rate and time
    spelled out. That form goes into the checkpoint. It also fills ``inputs``: the EEG channels
    that must be read to give ``channels``, which for an average reference is all of them,
    and ``positions``: where those channels sat, so that a Laplacian is the same on new data.
    """

    tmin: float
    tmax: float
    baseline: str | list[float] | None = None
    reference: str | list[str] | None = None
    highpass: float | None = None
    lowpass: float | None = None
    notch: list[float] = field(default_factory=list)
    filter_order: int = 4
    causal: bool = False
    resample: float | None = None
    channels: list[str] | None = None
    exclude: list[str] = field(default_factory=list)
    missing: str = "auto"
    cleaning: dict[str, Any] = field(default_factory=dict)
    inputs: list[str] | None = None
    positions: dict[str, list[float]] | None = None

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Preprocessing":
        """Check a config group's values, and accept one value where a list is wanted."""
        values = dict(config)
        notch = values.get("notch")
        values["notch"] = list(notch) if isinstance(notch, list | tuple) else [notch] * bool(notch)
        values["exclude"] = _names(values.get("exclude"))
        values["channels"] = _names(values.get("channels")) or None
        values["cleaning"] = CleaningSettings.from_config(values.get("cleaning")).to_config()
        for key in ("reference", "baseline"):
            if values.get(key) == "none":
                values[key] = None
        if values.get("reference") not in (None, *_REFERENCES):
            values["reference"] = _names(values["reference"])
        settings = settings_from(cls, values, "preprocess")
        settings._check()
        return settings

    @classmethod
    def of(cls, trials: Trials) -> "Preprocessing":
        """What some trials went through. Those that were made from arrays went through nothing."""
        if trials.preprocessing:
            return cls(**trials.preprocessing)
        names, tmax = list(trials.channels), trials.tmin + trials.n_times / trials.sfreq
        return cls(trials.tmin, tmax, resample=trials.sfreq, channels=names, inputs=names)

    def to_config(self) -> dict[str, Any]:
        return asdict(self)

    def _check(self) -> None:
        check_number("preprocess.tmin", self.tmin)
        check_number("preprocess.tmax", self.tmax)
        for key in ("highpass", "lowpass", "resample"):
            check_number(f"preprocess.{key}", getattr(self, key), 1e-3, optional=True)
        for frequency in self.notch:
            check_number("preprocess.notch", frequency, 1)
        check_number("preprocess.filter_order", self.filter_order, 1, 16, whole=True)
        check_choice("preprocess.causal", self.causal, [True, False])
        check_choice("preprocess.missing", self.missing, ["auto", "drop", "refuse"])
        if isinstance(self.baseline, list | tuple) and len(self.baseline) == 2:
            check_number("preprocess.baseline", self.baseline[0])
            check_number("preprocess.baseline", self.baseline[1], self.baseline[0])
        else:
            check_choice("preprocess.baseline", self.baseline, ["mean", "before", None])
        for low, high in (("tmin", "tmax"), ("highpass", "lowpass")):
            a, b = getattr(self, low), getattr(self, high)
            if a is not None and b is not None and a >= b:
                raise ErrpnetError(
                    f"preprocess.{low}={a} is not below preprocess.{high}={b}. Change one of them."
                )

    @property
    def reference_is_deferred(self) -> bool:
        """Whether cleaning applies the reference, in place of the fixed steps. Needs `adapt`.

        Referring first would spread a bad channel over the good ones, and hide a flat one. The
        cleaning can do it only if the trials keep every channel that the reference reads.
        """
        wanted = self.cleaning.get("bad_channels") or (
            self.reference == "laplacian" and self.cleaning.get("ica")
        )
        return bool(self.reference and wanted) and len(self.channels or ()) == len(
            self.inputs or ()
        )

    def window(self) -> tuple[int, int]:
        """The window's first sample, counted from the event, and its length. Needs `adapt`."""
        assert self.resample is not None
        return round(self.tmin * self.resample), round((self.tmax - self.tmin) * self.resample)

    def adapt(self, recording: Recording, *, exact: bool = False) -> "Preprocessing":
        """What these settings come to on one recording, with a note for each concession.

        With ``exact``, as for a checkpoint, a window that cannot be honoured is an error.
        """
        settings = replace(self, resample=float(self.resample or recording.sfreq))
        settings = _adapt_channels(settings, recording, exact)
        settings = _adapt_laplacian(settings, recording).adapt_filters(recording)
        return _adapt_baseline(_adapt_window(settings, recording, exact), recording, exact)

    def adapt_filters(self, recording: Recording) -> "Preprocessing":
        """These settings without the filters that the recording cannot take."""
        return _adapt_filters(self, recording)


def shared_settings(request: Preprocessing, adapted: Sequence[Preprocessing]) -> Preprocessing:
    """The request, narrowed to the channels, rate and window that all recordings can give."""
    first = adapted[0]

    def common(key: str) -> list[str]:
        return [n for n in getattr(first, key) if all(n in getattr(s, key) for s in adapted)]

    channels = common("channels")
    if not channels:
        raise ErrpnetError(
            "The recordings have no EEG channel in common. Give a channel the same name in each, "
            "or train on them separately."
        )
    if lost := {name for s in adapted for name in s.channels or ()} - set(channels):
        notify(f"Left out, since not every recording has them: {listing(sorted(lost))}.")
    rates = sorted({s.resample or 0.0 for s in adapted})
    if len(rates) > 1:
        notify(
            f"The recordings differ in rate, so all are resampled to the lowest, {rates[0]:g} Hz."
        )
    tmin, tmax = max(s.tmin for s in adapted), min(s.tmax for s in adapted)
    if tmin >= tmax:
        raise ErrpnetError("The files' epochs share no stretch of time. Cut them alike.")
    spans = [s.baseline for s in adapted if isinstance(s.baseline, list)]
    baseline: str | list[float] | None = "mean" if request.baseline else None
    if len(spans) == len(adapted):
        baseline = [max(span[0] for span in spans), min(span[1] for span in spans)]
    return replace(
        request,
        channels=channels,
        inputs=common("inputs"),
        positions=first.positions,
        resample=rates[0],
        tmin=tmin,
        tmax=tmax,
        baseline=baseline,
    )


def _names(value: Any) -> list[str]:
    return list(dict.fromkeys(standard_name(name) for name in as_names(value)))


def _adapt_channels(settings: Preprocessing, recording: Recording, exact: bool) -> Preprocessing:
    excluded = {name.casefold() for name in settings.exclude}
    present = {name.casefold(): name for name in recording.eeg if name.casefold() not in excluded}

    def require(names: Sequence[str], key: str) -> list[str]:
        if absent := [name for name in names if name.casefold() not in present]:
            mend = f"Set preprocess.{key} to some of: {listing(present.values(), 64)}."
            if exact:
                mend = "The checkpoint needs them. Train one without them: " + (
                    f"preprocess.exclude=[{','.join(absent)}]"
                )
            raise ErrpnetError(f"{recording.name} lacks the channels {listing(absent)}. {mend}")
        return list(names)

    require(settings.inputs or [], "channels")
    channels = require(settings.channels or list(present.values()), "channels")
    if not channels:
        raise ErrpnetError(f"preprocess.exclude leaves {recording.name} no channel. Shorten it.")
    if settings.reference in _REFERENCES:
        inputs = settings.inputs or list(present.values())
        if len(inputs) < 2:
            notify(
                "One channel cannot be re-referenced, so it is left as recorded.", recording.name
            )
            settings = replace(settings, reference=None)
    else:
        inputs = list(dict.fromkeys(channels + require(settings.reference or [], "reference")))
    return replace(settings, channels=channels, inputs=inputs)


def _adapt_laplacian(settings: Preprocessing, recording: Recording) -> Preprocessing:
    if settings.reference != "laplacian" or settings.positions is not None:
        return settings
    names = settings.inputs or []
    places = zip(names, channel_positions(names, recording.positions).tolist(), strict=True)
    positions = {name: place for name, place in places if math.isfinite(place[0])}
    if len(positions) < 2:
        notify(
            "A Laplacian needs positions or 10-05 names, so the average reference stands in.",
            recording.name,
        )
        return replace(settings, reference="average")
    if unplaced := [name for name in names if name not in positions]:
        notify(f"No position, so no Laplacian, for: {listing(unplaced)}.", recording.name)
    return replace(settings, positions=positions)


def _adapt_filters(settings: Preprocessing, recording: Recording) -> Preprocessing:
    name, nyquist = recording.name, recording.sfreq / 2
    highpass, lowpass, notch = settings.highpass, settings.lowpass, settings.notch
    if highpass and highpass >= nyquist:
        raise ErrpnetError(
            f"{name} holds nothing above {nyquist:g} Hz. Lower preprocess.highpass={highpass:g}."
        )
    if lowpass and lowpass >= nyquist:
        notify(f"No {lowpass:g} Hz low-pass: the signal ends at {nyquist:g} Hz.", name)
        lowpass = None
    if beyond := [frequency for frequency in notch if frequency >= nyquist]:
        notify(f"No notch at {listing(beyond)} Hz: the signal ends at {nyquist:g} Hz.", name)
        notch = [frequency for frequency in notch if frequency < nyquist]
    if (settings.resample or 0) > 1.01 * recording.sfreq:
        notify(f"Resampled up from {recording.sfreq:g} to {settings.resample:g} Hz.", name)
    seconds = recording.signals.shape[-1] / recording.sfreq
    if highpass and not recording.continuous and seconds < 2 / highpass:
        notify(
            f"No {highpass:g} Hz high-pass: it needs {2 / highpass:g} s of signal, "
            f"and the epochs last {seconds:.2g} s.",
            name,
        )
        highpass = None
    return replace(settings, highpass=highpass, lowpass=lowpass, notch=notch)


def _reach(settings: Preprocessing, recording: Recording) -> tuple[float, float]:
    """The samples around an event, at the new rate, that the file's epochs hold: [from, to)."""
    if recording.tmin is None:
        return -math.inf, math.inf
    assert settings.resample is not None
    ratio = settings.resample / recording.sfreq
    first = round(recording.tmin * recording.sfreq)
    last = first + recording.signals.shape[-1] - 1
    return math.ceil(first * ratio - 1e-6), math.floor(last * ratio + 1e-6) + 1


def _adapt_window(settings: Preprocessing, recording: Recording, exact: bool) -> Preprocessing:
    rate, (start, length) = settings.resample, settings.window()
    assert rate is not None
    low, high = _reach(settings, recording)
    first, stop = max(start, low), min(start + length, high)
    asked = f"{settings.tmin:g} to {settings.tmax:g} s"
    if length < 2:
        raise ErrpnetError(
            f"The window of {asked} has under two samples at {rate:g} Hz. "
            "Move preprocess.tmin and preprocess.tmax apart."
        )
    if (first, stop) != (start, start + length):
        held = f"{low / rate:.4g} to {(high - 1) / rate:.4g} s"
        if exact or stop - first < 2:
            mend = (
                "Cut longer epochs, or give the continuous recording."
                if exact
                else "Set preprocess.tmin and preprocess.tmax within them."
            )
            raise ErrpnetError(
                f"{recording.name} has epochs of {held}, which do not hold the window of "
                f"{asked}. {mend}"
            )
        notify(
            f"The window of {asked} cannot be honoured: the epochs span {held}. "
            "It is cut to what they hold.",
            recording.name,
        )
    return replace(settings, tmin=first / rate, tmax=stop / rate)


def _adapt_baseline(settings: Preprocessing, recording: Recording, exact: bool) -> Preprocessing:
    if settings.baseline in (None, "mean"):
        return settings
    rate = settings.resample
    assert rate is not None
    asked = [settings.tmin if settings.tmin < 0 else -_BEFORE, 0.0]
    if isinstance(settings.baseline, list | tuple):
        asked = list(settings.baseline)
    start, stop = (round(time * rate) for time in asked)
    low, high = _reach(settings, recording)
    first, last = max(start, low), min(stop, high)
    span = f"baseline of {asked[0]:g} to {asked[1]:g} s"
    if start >= stop:
        raise ErrpnetError(f"The {span} has no sample at {rate:g} Hz. Widen preprocess.baseline.")
    if exact and (first, last) != (start, stop):
        raise ErrpnetError(f"{recording.name} has no signal for the {span}. Cut longer epochs.")
    if first >= last:
        notify(f"No signal for the {span}, so each trial's own mean is taken off.", recording.name)
        return replace(settings, baseline="mean")
    if (first, last) != (start, stop):
        notify(f"The {span} is cut to {first / rate:.4g} to {last / rate:.4g} s.", recording.name)
    return replace(settings, baseline=[first / rate, last / rate])
