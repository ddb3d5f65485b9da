"""What a user can say about files that do not describe themselves."""

import re
from typing import Any, Literal

from pydantic import Field, field_validator

from errpnet.data.units import unit_named
from errpnet.messages import ErrpnetError
from errpnet.settings import Names, Settings, Text

AXES = ("trials", "channels", "times")
_LONGEST_DELAY = 5  # seconds; a larger number was more likely meant as milliseconds


class Options(Settings):
    """The keys of ``conf/data/files.yaml`` that steer a reader, which that file explains."""

    section = "data"

    unit: Literal["auto", "V", "mV", "uV", "nV"] = "auto"
    sfreq: float | None = Field(default=None, ge=1, le=1e6)
    tmin: float | None = Field(default=None, ge=-1e3, le=1e3)
    signals: Text | None = None
    time: Text | None = None
    markers: Names = ()
    at: Names = ()
    log: Text | None = None
    delay: float | str | None = None
    mask: int | None = Field(default=None, ge=1)
    onsets: Text | None = None
    channels: Names = ()
    axes: Names = ()
    encoding: Text | None = None
    # Not typed but set by predict and detect: the keys whose values are a checkpoint's, which a
    # file need not have, and the events to score in a file that lacks the checkpoint's markers.
    # Inspect names the log here, to show it before any of its columns is chosen.
    remembered: Names = ()
    locked_to: Names = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The names that may be columns of a log."""
        return (*self.markers, *([self.delay] if isinstance(self.delay, str) else []))

    @field_validator("delay")
    @classmethod
    def _seconds_or_column(cls, delay: float | str | None) -> float | str | None:
        if isinstance(delay, str):
            time = re.fullmatch(r"([-+]?\d*\.?\d+) ?(m?s)", delay)
            return float(time[1]) / (1000 if time[2] == "ms" else 1) if time else delay
        if delay is not None and not abs(delay) <= _LONGEST_DELAY:
            raise ErrpnetError(
                f"data.delay={delay:g} would be {delay:g} seconds. Write {delay:g}ms for "
                f"milliseconds, or {delay:g}s if you mean it."
            )
        return delay

    @field_validator("unit", mode="before")
    @classmethod
    def _standard_unit(cls, unit: Any) -> Any:
        return (unit_named(str(unit)) or unit) if unit else "auto"

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"a".decode(encoding or "ascii", errors="replace")
        except LookupError:
            raise ErrpnetError(
                f"data.encoding={encoding} is not known. Set it to a code page, such as "
                "cp1251, cp932 or gbk."
            ) from None
        return encoding

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, axes: tuple[str, ...]) -> tuple[str, ...]:
        if axes and ("times" not in axes or len(set(axes) & set(AXES)) < len(axes)):
            raise ErrpnetError(
                f"data.axes=[{','.join(axes)}] cannot be used. Name each axis of the signals once, "
                "such as [trials,channels,times] or [times,channels]."
            )
        return axes
