"""The settings of ``conf/analyze.yaml``, which explains them."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from errpnet.data.channels import channel_positions, find_channels
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, check_choice, check_number, listing, notify
from errpnet.models.classical.coherence import band_frequencies
from errpnet.settings import Count, Flag, Names, Number, Settings, Text, Whole

GRAND_AVERAGE = "Grand average"  # stands in a table's subject column
# With this many subjects, a sign-flip test can reach p < 0.05. With fewer, trials are resampled.
MIN_FOR_POPULATION = 6
MIN_TRIALS = 2  # of each class
_SHOWN = ("FCz", "Cz")  # by default


class LeftOut(ErrpnetError):
    """These trials cannot give one analysis. The others go on, and the report has the reason."""


def _ordered_pair(span: list[float]) -> list[float]:
    if len(span) != 2 or span[0] >= span[1]:
        raise ValueError
    return span


_WANTED = Field(json_schema_extra={"wanted": "[from,to], with from below to"})
Span = Annotated[list[float], AfterValidator(_ordered_pair), _WANTED]


class ErpSettings(Settings):
    section = "erp"

    baseline: Span | None
    test_windows: list[Span]
    session_window: Span | None = None

    @property
    def session_span(self) -> Span:
        """The window in which sessions are compared. It is empty if there is none."""
        return self.session_window or next(iter(self.test_windows), [])


class ErsSettings(Settings):
    section = "ers"

    frequencies: Span
    cycles: float = Field(ge=2)
    baseline: Span

    @model_validator(mode="after")
    def _check_lowest_frequency(self) -> Self:
        check_number("ers.frequencies", self.frequencies[0], 0.5)
        return self


class ConnectivitySettings(Settings):
    section = "connectivity"

    window: Span
    bands: dict[Text, Any]
    band: Text
    model: Literal["pairwise", "full"]
    order: Literal["aic", "bic"] | Count
    rate: Number | None
    remove_evoked: Flag
    length: float = Field(ge=0.05)
    step: float = Field(ge=0.005)
    standardize: Flag = False
    subject_correction: Literal["fdr", "none"] = "fdr"
    psi_times: list[Number]

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        check_choice("connectivity.band", self.band, list(self.frequencies))
        check_number("connectivity.rate", self.rate, 2.5 * self.highest_frequency, optional=True)
        return self

    @property
    def frequencies(self) -> dict[str, list[float]]:
        return band_frequencies(self.bands, "connectivity.bands")

    @property
    def highest_frequency(self) -> float:
        return max(map(max, self.frequencies.values()))


class AnalysisSettings(Settings):
    seed: Whole
    channels: Names
    window: Span
    breakdown: str | int | None
    alpha: float = Field(ge=1e-4, le=0.5)
    resamples: int
    erp: ErpSettings
    ers: ErsSettings | None
    connectivity: ConnectivitySettings | None

    @model_validator(mode="after")
    def _check_resamples(self) -> Self:
        check_number("resamples", self.resamples, round(2 / self.alpha), whole=True)
        return self

    def shown_rows(self, trials: Trials) -> list[int]:
        """Where the chosen channels are in some trials."""
        rows, missing = find_channels(self.channels or _SHOWN, trials.channels)
        if not missing:
            return list(dict.fromkeys(rows))
        if self.channels:
            raise ErrpnetError(
                f"The data lacks {listing(missing)}. "
                f"Set channels to some of: {listing(trials.channels, 64)}."
            )
        positions = channel_positions(trials.channels, trials.positions)
        distance = np.linalg.norm(positions - channel_positions(_SHOWN).mean(0), axis=1)
        rows = np.argsort(distance, kind="stable")[:2].tolist()
        shown = listing(trials.channels[row] for row in rows)
        notify(f"The data lacks FCz or Cz, so the waveforms show {shown}. Set channels for others.")
        return rows
