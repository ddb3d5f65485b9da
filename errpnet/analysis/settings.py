"""The settings of ``conf/analyze.yaml``, which explains them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from errpnet.data.channels import channel_positions, standard_name
from errpnet.data.trials import Trials
from errpnet.messages import (
    ErrpnetError,
    check_choice,
    check_number,
    listing,
    notify,
    settings_from,
)
from errpnet.models.classical.coherence import band_frequencies
from errpnet.values import as_names

T = TypeVar("T")
Span = Sequence[float]

EVERYONE = "Grand average"  # stands in a table's subject column
# With this many subjects, a sign-flip test can reach p < 0.05. With fewer, trials are resampled.
MIN_FOR_POPULATION = 6


class LeftOut(ErrpnetError):
    """These trials cannot give one analysis. The others go on, and the report has the reason."""


@dataclass(frozen=True)
class ErpSettings:
    baseline: Span | None
    test_windows: Sequence[Span]

    def __post_init__(self) -> None:
        if self.baseline is not None:
            _check_span("erp.baseline", self.baseline)
        _check_list("erp.test_windows", self.test_windows, "[[0.2,0.3]]")
        for span in self.test_windows:
            _check_span("erp.test_windows", span, "[[from,to]]")


@dataclass(frozen=True)
class ErsSettings:
    frequencies: Span
    cycles: float
    baseline: Span

    def __post_init__(self) -> None:
        _check_span("ers.frequencies", self.frequencies)
        check_number("ers.frequencies", self.frequencies[0], 0.5)
        check_number("ers.cycles", self.cycles, 2)
        _check_span("ers.baseline", self.baseline)


@dataclass(frozen=True)
class ConnectivitySettings:
    window: Span
    bands: Mapping[str, Span | None]
    band: str
    model: str
    order: int | str
    rate: float | None
    remove_evoked: bool
    length: float
    step: float
    psi_times: Sequence[float]

    def __post_init__(self) -> None:
        _check_span("connectivity.window", self.window)
        check_choice("connectivity.band", self.band, list(self.frequencies))
        check_choice("connectivity.model", self.model, ["pairwise", "full"])
        if isinstance(self.order, str):
            check_choice("connectivity.order", self.order, ["aic", "bic"])
        else:
            check_number("connectivity.order", self.order, 1, whole=True)
        highest = max(map(max, self.frequencies.values()))
        check_number("connectivity.rate", self.rate, 2.5 * highest, optional=True)
        check_choice("connectivity.remove_evoked", self.remove_evoked, [True, False])
        check_number("connectivity.length", self.length, 0.05)
        check_number("connectivity.step", self.step, 0.005)
        _check_list("connectivity.psi_times", self.psi_times, "[-0.3,0.35]")
        for time in self.psi_times:
            check_number("connectivity.psi_times", time)

    @property
    def frequencies(self) -> dict[str, list[float]]:
        return band_frequencies(self.bands, "connectivity.bands")


@dataclass(frozen=True)
class Settings:
    seed: int
    channels: Sequence[str] | None
    window: Span
    breakdown: str | None
    alpha: float
    resamples: int
    erp: ErpSettings
    ers: ErsSettings | None
    connectivity: ConnectivitySettings | None

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Settings":
        check_number("seed", config["seed"], 0, whole=True)
        _check_span("window", config["window"])
        check_number("alpha", config["alpha"], 1e-4, 0.5)
        check_number("resamples", config["resamples"], round(2 / config["alpha"]), whole=True)

        def group(make: Callable[..., T], key: str) -> T:
            if not isinstance(config[key], Mapping):
                raise ErrpnetError(f"{key}={config[key]} cannot be used. Set its keys: {key}.KEY=.")
            return settings_from(make, config[key], key)

        values = {field.name: config[field.name] for field in fields(cls)}
        values["erp"] = group(ErpSettings, "erp")
        for key, make in (("ers", ErsSettings), ("connectivity", ConnectivitySettings)):
            values[key] = None if config[key] is None else group(make, key)
        return cls(**values)

    def shown_rows(self, trials: Trials) -> list[int]:
        """Where the chosen channels are in some trials."""
        index = {name.casefold(): row for row, name in enumerate(trials.channels)}
        wanted = [standard_name(name) for name in as_names(self.channels)]
        if absent := [name for name in wanted if name.casefold() not in index]:
            raise ErrpnetError(
                f"The data lacks {listing(absent)}. "
                f"Set channels to some of: {listing(trials.channels, 64)}."
            )
        if wanted:
            return list(dict.fromkeys(index[name.casefold()] for name in wanted))
        if {"fcz", "cz"} <= set(index):
            return [index["fcz"], index["cz"]]
        places = channel_positions(trials.channels, trials.positions)
        distance = np.linalg.norm(places - channel_positions(["FCz", "Cz"]).mean(0), axis=1)
        rows = np.argsort(distance, kind="stable")[:2].tolist()
        shown = listing(trials.channels[row] for row in rows)
        notify(f"The data lacks FCz or Cz, so the waveforms show {shown}. Set channels for others.")
        return rows


def within(times: NDArray[np.floating], span: Span) -> NDArray[np.bool_]:
    """Which times are in ``[from, to)``."""
    return (times >= span[0] - 1e-9) & (times < span[1] - 1e-9)


def held(trials: Trials) -> str:
    """The epoch's extent, for a message."""
    return f"the epochs span {trials.times[0]:.3g} to {trials.times[-1]:.3g} s"


def _check_list(key: str, value: object, example: str) -> None:
    if not isinstance(value, list | tuple):
        raise ErrpnetError(f"{key}={value} cannot be used. Set it to a list: {key}={example}.")


def _check_span(key: str, span: Any, form: str = "[from,to]") -> None:
    is_pair = isinstance(span, list | tuple) and len(span) == 2
    if not is_pair or not all(isinstance(end, int | float) for end in span) or span[0] >= span[1]:
        raise ErrpnetError(f"{key} cannot hold {span}. Set it to {form}, with from below to.")
