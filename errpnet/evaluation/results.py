"""What a study gives, and the run folder that keeps it."""

import json
import math
import platform
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from omegaconf import OmegaConf
from yaml import YAMLError

from errpnet.config import Config, to_yaml
from errpnet.data.events import with_metadata
from errpnet.data.trials import UNLABELLED
from errpnet.messages import ErrpnetError
from errpnet.stats.aggregate import as_table
from errpnet.storage import read_csv, write_csv, write_json, write_text

FORMAT_VERSION = 1
_PACKAGES = (
    "errpnet torch pytorch-lightning braindecode numpy scipy pandas scikit-learn mne hydra-core"
)
_TEXT_COLUMNS = ("subject", "session", "run", "event", "source", "group")


@dataclass
class Results:
    """Cross-validated predictions and their scores.

    Attributes:
        predictions: The rows of ``predictions.csv``.
        metrics: The content of ``metrics.json``. ``metrics["mean"]["auc"]`` is the headline.
        curves: The training loss of each fold's networks.
    """

    predictions: pd.DataFrame
    metrics: dict[str, Any]
    curves: pd.DataFrame = field(default_factory=pd.DataFrame)
    config: Config = field(default_factory=dict)

    def table(self, level: str = "subjects") -> pd.DataFrame:
        """The scores of each of the ``subjects``, ``sessions`` or ``folds``."""
        return as_table(self.metrics[level])

    def __repr__(self) -> str:
        mean, simulated = self.metrics["mean"], " on simulated data" * self.metrics["simulated"]
        caveats = "".join(f" {sentence}" for sentence in self.metrics.get("caveats", []))
        score = f"ROC AUC {mean['auc']:.3f}"
        return f"<Results of {self.metrics['model']}{simulated}: {score}.{caveats}>"


def prediction_rows(
    meta: pd.DataFrame,
    y: NDArray[np.int64],
    p_error: NDArray[np.floating],
    repeat: ArrayLike | None = None,
    fold: ArrayLike | None = None,
    threshold: float | NDArray[np.floating] = 0.5,
) -> pd.DataFrame:
    """The rows of ``predictions.csv``. What does not apply, or is not known, is left empty."""
    meta = meta.reset_index(drop=True)
    table = meta[["subject", "session", "trial"]].assign(
        repeat=pd.Series(repeat, index=meta.index, dtype="Int64"),
        fold=pd.Series(fold, index=meta.index, dtype="Int64"),
        label=pd.Series(y, dtype="Int64").mask(y == UNLABELLED),
        p_error=p_error,
        run=meta["run"],
        event=meta["event"],
        decision=(p_error > threshold).astype(int),
    )
    rest = meta.drop(columns=["subject", "session", "trial", "run", "event", "code"])
    return with_metadata(table, rest)


def write_config(folder: Path, config: Config) -> None:
    """Write the resolved config with the format's and the packages' versions."""
    versions = {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES.split()}
    stamped = {"format_version": FORMAT_VERSION, **config, "versions": versions}
    write_text(folder / "config.yaml", to_yaml(stamped))


def read_config(folder: Path) -> Config:
    config: Any = OmegaConf.to_container(OmegaConf.load(folder / "config.yaml"))
    return {key: value for key, value in config.items() if key != "format_version"}


def write_results(folder: Path, results: Results) -> None:
    """Write a run's tables, then ``metrics.json``, whose presence marks the run as finished."""
    write_csv(folder / "predictions.csv", results.predictions)
    write_csv(folder / "folds.csv", results.table("folds"))
    if len(results.curves):
        write_csv(folder / "curves.csv", results.curves)
    write_json(folder / "metrics.json", {"format_version": FORMAT_VERSION} | results.metrics)


def read_results(folder: str | Path) -> Results:
    """Open a finished run folder of ``errpnet train``."""
    folder = Path(folder).expanduser()
    if not (folder / "metrics.json").is_file():
        raise ErrpnetError(
            f"{folder} is not a finished run: it has no metrics.json. "
            "Give a folder that errpnet train wrote."
        )
    try:
        metrics = _with_nan(json.loads((folder / "metrics.json").read_text(encoding="utf-8")))
        found = metrics.pop("format_version")
        if found != FORMAT_VERSION:
            raise ErrpnetError(
                f"{folder} has format version {found}, and this errpnet reads version "
                f"{FORMAT_VERSION}. Upgrade errpnet."
            )
        if "folds" not in metrics:
            raise ErrpnetError(
                f"{folder} has no cross-validated trials. Give a run of errpnet train."
            )
        curves = folder / "curves.csv"
        return Results(
            read_csv(folder / "predictions.csv", _TEXT_COLUMNS),
            metrics,
            read_csv(curves, _TEXT_COLUMNS) if curves.is_file() else pd.DataFrame(),
            read_config(folder),
        )
    except ErrpnetError:
        raise
    except (OSError, ValueError, KeyError, YAMLError) as error:
        raise ErrpnetError(f"{folder} is damaged ({error}). Copy it or run it again.") from error


def _with_nan(value: Any) -> Any:
    """JSON has no NaN, so scores that are not defined are stored as null."""
    if isinstance(value, dict):
        return {key: _with_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nan(item) for item in value]
    return math.nan if value is None else value
