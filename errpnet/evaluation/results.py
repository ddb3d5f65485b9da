"""What cross-validation gives, and the run folder that keeps it."""

import json
import math
import platform
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from yaml import YAMLError, safe_load

from errpnet.config import Config, to_yaml
from errpnet.data.events import with_metadata
from errpnet.data.trials import UNLABELLED
from errpnet.messages import ErrpnetError
from errpnet.stats.aggregate import as_table
from errpnet.storage import (
    check_unused,
    check_version,
    make_folder,
    migrated,
    read_csv,
    write_csv,
    write_json,
    write_text,
)

# Each turns what one format version of a run folder reads as into what the next would.
MIGRATIONS: list[Callable[["Results"], "Results"]] = []
FORMAT_VERSION = len(MIGRATIONS) + 1
_PACKAGES = (
    "errpnet torch pytorch-lightning braindecode numpy scipy pandas scikit-learn mne hydra-core"
)
_TEXT_COLUMNS = ("subject", "session", "run", "event", "source", "group")


@dataclass
class Results:
    """Cross-validated predictions and their scores.

    Get them from `errpnet.cross_validate` or `errpnet.load_run`, and give them to
    `errpnet.compare`.

    Attributes:
        predictions: The rows of ``predictions.csv``: one for each test trial.
        metrics: The content of ``metrics.json``. ``metrics["mean"]["auc"]`` is the headline.
        curves: What each fold's networks logged, by ``step``: ``loss``, and with validation
            ``val_loss`` and ``val_auc``.
        config: The settings of the run.
        detections: For a detector, the rows of ``detections.csv``.

    Example:
        >>> results = errpnet.cross_validate(trials, "toeplitz_lda")
        >>> results.table()[["subject", "auc", "auc_low", "auc_high"]]
        >>> results.save("runs/lda")
    """

    predictions: pd.DataFrame
    metrics: dict[str, Any]
    curves: pd.DataFrame = field(default_factory=pd.DataFrame)
    config: Config = field(default_factory=dict)
    detections: pd.DataFrame | None = None

    def table(self, level: str = "subjects") -> pd.DataFrame:
        """The scores of each of the ``subjects``, ``sessions`` or ``folds``."""
        return as_table(self.metrics[level])

    def save(self, folder: str | Path) -> None:
        """Write a new run folder without a report, for ``errpnet compare`` and `load_run`."""
        path = Path(folder).expanduser()
        check_unused(path, "Save to a new or empty folder.")
        write_config(make_folder(path), self.config)
        write_results(path, self)

    def __repr__(self) -> str:
        simulated = " on simulated data" if self.metrics["simulated"] else ""
        caveats = "".join(f" {sentence}" for sentence in self.metrics.get("caveats", []))
        score = f"ROC AUC {self.metrics['mean']['auc']:.3f}"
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
    stamped = {"format_version": FORMAT_VERSION, **config}
    stamped["versions"] = config.get("versions", versions)
    write_text(folder / "config.yaml", to_yaml(stamped))


def read_config(folder: Path) -> Config:
    try:
        config = dict(safe_load((folder / "config.yaml").read_bytes()))
    except (OSError, ValueError, TypeError, YAMLError) as error:
        raise ErrpnetError(f"{folder} is damaged ({error}). Copy it or run it again.") from error
    return {key: value for key, value in config.items() if key != "format_version"}


def write_results(folder: Path, results: Results) -> None:
    """Write a run's tables, then ``metrics.json``, whose presence marks the run as finished."""
    write_csv(folder / "predictions.csv", results.predictions)
    write_csv(folder / "folds.csv", results.table("folds"))
    if "controls" in results.metrics:
        write_csv(folder / "controls.csv", pd.DataFrame(results.metrics["controls"]["subjects"]))
    if len(results.curves):
        write_csv(folder / "curves.csv", results.curves)
    if results.detections is not None:
        write_csv(folder / "detections.csv", results.detections)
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
        check_version(found, MIGRATIONS, folder)
        if "folds" not in metrics:
            raise ErrpnetError(
                f"{folder} has no cross-validated trials. Give a run of errpnet train."
            )
        curves, detections = (
            read_csv(file, _TEXT_COLUMNS) if file.is_file() else None
            for file in (folder / "curves.csv", folder / "detections.csv")
        )
        results = Results(
            predictions=read_csv(folder / "predictions.csv", _TEXT_COLUMNS),
            metrics=metrics,
            curves=pd.DataFrame() if curves is None else curves,
            config=read_config(folder),
            detections=detections,
        )
        return migrated(results, found, MIGRATIONS, folder)
    except ErrpnetError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise ErrpnetError(f"{folder} is damaged ({error}). Copy it or run it again.") from error


def _with_nan(value: Any) -> Any:
    """JSON has no NaN, so scores that are not defined are stored as null."""
    if isinstance(value, dict):
        return {key: _with_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nan(item) for item in value]
    return math.nan if value is None else value
