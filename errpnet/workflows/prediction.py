"""``errpnet predict``: apply a checkpoint to new recordings."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import ConfigDict

from errpnet.config import Config
from errpnet.data.dataset import Dataset
from errpnet.data.events import describe_events
from errpnet.evaluation.results import FORMAT_VERSION, prediction_rows, write_config
from errpnet.execution.resources import pick_device
from errpnet.messages import ErrpnetError, collect_notes, listing, notify
from errpnet.preprocess.classes import check_named_events
from errpnet.preprocess.prepare import prepare_trials
from errpnet.settings import Settings, Text
from errpnet.stats.aggregate import score_levels
from errpnet.storage import write_csv, write_json
from errpnet.training.checkpoint import Checkpoint
from errpnet.workflows.file_list import announce, write_file_list
from errpnet.workflows.folders import output_folder
from errpnet.workflows.remembered import open_for
from errpnet.workflows.trained_on import overlap, overlap_text, trained_on


class PredictConfig(Settings):
    """The keys of ``conf/predict.yaml``, which explains them."""

    model_config = ConfigDict(extra="ignore")

    data: Config
    checkpoint: Text | None
    out: Text | None
    device: Text


def predict(resolved: Config) -> tuple[pd.DataFrame, dict[str, Any] | None, Path]:
    """Write ``predictions.csv``, and ``metrics.json`` if any trial has a label."""
    config = PredictConfig.parse(resolved)
    if config.checkpoint is None:
        raise ErrpnetError(
            "predict needs a model. Set checkpoint to a .ckpt file from errpnet train."
        )
    checkpoint = Checkpoint.load(config.checkpoint, pick_device(config.device, "device"))
    dataset = open_for(checkpoint, config.data)
    with collect_notes() as notes, output_folder(config.out, "predict") as folder:
        announce(dataset, notes)
        table, seen = _predictions(checkpoint, dataset)
        write_config(folder, resolved)
        write_file_list(folder, dataset)
        write_csv(folder / "predictions.csv", table)
        if (metrics := _scores(table)) is not None:
            metrics |= {"simulated": dataset.simulated, "notes": notes.lines()}
            if seen.any():
                metrics["trained_on"] = overlap(seen) | {"unseen": _scores(table[~seen])}
                metrics["notes"].append(overlap_text(overlap(seen)))
            write_json(folder / "metrics.json", {"format_version": FORMAT_VERSION} | metrics)
        elif seen.any():
            notify(overlap_text(overlap(seen)))
    return table, metrics, folder


def predict_dataset(checkpoint: Checkpoint, dataset: Dataset) -> pd.DataFrame:
    """The rows of ``predictions.csv``. Events that are not named are the checkpoint's."""
    table, seen = _predictions(checkpoint, dataset)
    if seen.any():
        notify(f"{overlap_text(overlap(seen))} The column trained_on marks them.")
    return table


def _scores(table: pd.DataFrame) -> dict[str, Any] | None:
    """The scores of the labelled trials, if any. Each session is scored by itself, like a fold."""
    labelled = table[table["label"].notna()]
    if not len(labelled):
        return None
    metrics = score_levels(labelled.assign(repeat=0, fold=0), "within_session")
    del metrics["folds"]
    return metrics


def _predictions(
    checkpoint: Checkpoint, dataset: Dataset
) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
    """The rows of ``predictions.csv``, and which of them the checkpoint was trained on."""
    typed = {"error": dataset.error, "correct": dataset.correct, "events": dataset.unlabelled}
    dataset = replace(
        dataset,
        error=dataset.error or checkpoint.error,
        correct=dataset.correct or checkpoint.correct,
    )
    if checkpoint.simulated and not dataset.simulated:
        notify("The checkpoint was trained on simulated data, so its scores here mean little.")
    spec = checkpoint.decoder.spec
    tables, metas, found = [], [], []
    for subject in dataset.subjects:
        trials = prepare_trials(
            dataset.only(subject),
            checkpoint.preprocessing,
            spec.margin / spec.sfreq,
            predicting=True,
        )
        metas.append(trials.meta)
        found.append(trained_on(checkpoint, dataset.only(subject), trials))
        p_error = checkpoint.p_error(trials)
        threshold = checkpoint.decoder.threshold
        tables.append(prediction_rows(trials.meta, trials.y, p_error, threshold=threshold))
    for key, names in typed.items():
        check_named_events(dataset, key, names, metas)
    if not any(len(table) for table in tables):
        first = dataset.sources[0].load()
        raise ErrpnetError(
            f"{first.name} has no trial with the checkpoint's events "
            f"({listing(dataset.error + dataset.correct)}). "
            f"It has: {describe_events(first.events)}. "
            "Set data.events to those to score, or data.error and data.correct if they are labels."
        )
    table = pd.concat([table for table in tables if len(table)], ignore_index=True)
    seen = np.concatenate(found)
    return table.assign(trained_on=seen.astype(int)) if seen.any() else table, seen
