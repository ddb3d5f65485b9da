"""What a user can say about files that do not describe themselves."""

from dataclasses import dataclass
from typing import Any

from errpnet.data.units import VOLTS, unit_named
from errpnet.messages import ErrpnetError, check_choice, check_number, settings_from
from errpnet.values import as_names

AXES = ("trials", "channels", "times")


@dataclass(frozen=True)
class Options:
    """The keys of ``conf/data/files.yaml`` that steer a reader, which that file explains."""

    unit: str = "auto"
    sfreq: float | None = None
    tmin: float | None = None
    signals: str | None = None
    time: str | None = None
    markers: tuple[str, ...] = ()
    onsets: str | None = None
    channels: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    encoding: str | None = None

    @classmethod
    def from_config(cls, **values: Any) -> "Options":
        """Check the values, and accept one name where a list is wanted."""
        for key in ("markers", "channels", "axes"):
            values[key] = as_names(values.get(key))
        for key in ("signals", "time", "onsets", "encoding"):
            values[key] = None if values.get(key) is None else str(values[key])
        unit = str(values.get("unit") or "auto")
        options = settings_from(cls, values | {"unit": unit_named(unit) or unit}, "data")
        check_choice("data.unit", options.unit, ["auto", *VOLTS])
        check_number("data.sfreq", options.sfreq, 1, 1e6, optional=True)
        check_number("data.tmin", options.tmin, -1e3, 1e3, optional=True)
        try:
            b"a".decode(options.encoding or "ascii", errors="replace")
        except LookupError:
            raise ErrpnetError(
                f"data.encoding={options.encoding} is not known. Set it to a code page, such as "
                "cp1251, cp932 or gbk."
            ) from None
        axes = options.axes
        if axes and ("times" not in axes or len(set(axes) & set(AXES)) < len(axes)):
            raise ErrpnetError(
                f"data.axes=[{','.join(axes)}] cannot be used. Name each axis of the signals once, "
                "such as [trials,channels,times] or [times,channels]."
            )
        return options
