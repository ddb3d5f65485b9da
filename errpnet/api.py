"""errpnet from Python. Models, protocols and preprocessing go by their names in ``conf/``."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import mne
import pandas as pd

from errpnet.config import Config, group_config, options
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Dataset, Source
from errpnet.data.from_mne import recording_from_mne
from errpnet.data.trials import Trials
from errpnet.evaluation.cross_validation import CrossValidation
from errpnet.evaluation.results import Results, read_results
from errpnet.execution.resources import TrainerSettings, pick_device
from errpnet.messages import ErrpnetError, notes_once, settings_from
from errpnet.models.base import wanted_margin
from errpnet.preprocess.prepare import check_events, prepare_trials
from errpnet.preprocess.settings import Preprocessing
from errpnet.processes import limited_threads
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.fitter import Fitter
from errpnet.training.splits import CVSettings
from errpnet.training.transfer import TransferSettings
from errpnet.values import as_names
from errpnet.workflows.prediction import predict_dataset

Events = str | int | Sequence[str | int] | None
# A name from conf/, or a dictionary with "name" and the settings to change.
Choice = str | Mapping[str, Any]
Data: TypeAlias = str | Path | Mapping[str, Any] | mne.BaseEpochs | mne.io.BaseRaw


def build_model(name: str, **settings: Any) -> Config:
    """A model by name, with some settings changed: ``build_model("convnet", dropout=0.3)``.

    Nested settings take a dictionary: ``training={"steps": 100}``.
    """
    return group_config("model", name, settings)


@notes_once()
def load_trials(
    data: Data = "simulated",
    *,
    error: Events = None,
    correct: Events = None,
    preprocess: Choice = "default",
    model: Choice | None = None,
) -> Trials:
    """Read, preprocess and cut trials.

    Args:
        data: A path; MNE epochs or continuous data; or a data set's name, alone or in a dictionary
            with its settings, such as ``{"name": "simulated", "n_subjects": 5}``.
        error, correct: The events of each class.
        preprocess: A preset's name, or changes to one: ``{"tmax": 0.8, "reference": "average"}``.
        model: The model that the trials are for. One that filters for itself then gets the signal
            that it wants around the window.
    """
    dataset = _dataset(data, error, correct)
    settings = Preprocessing.from_config(_choose("preprocess", preprocess, "default"))
    check_events(dataset)
    trials = prepare_trials(
        dataset, settings, 0.0 if model is None else wanted_margin(_model(model))
    )
    check_events(dataset, [trials.meta])
    return trials


def cross_validate(
    trials: Trials,
    model: Choice = "convnet",
    cv: Choice = "within_session",
    *,
    seed: int = 0,
    trainer: Mapping[str, Any] | None = None,
    transfer: Mapping[str, Any] | None = None,
) -> Results:
    """Score a model as ``errpnet train`` does, on the same folds, without writing anything.

    ``cv`` is a name, or a dictionary such as ``{"name": "within_subject", "folds": 5}``.
    ``trainer`` changes ``conf/trainer/default.yaml``; here ``workers`` is 1 unless you set it.
    ``transfer`` has the keys of ``train``'s, such as ``{"others": True}``.
    """
    config: Config = {"model": _model(model), "cv": _choose("cv", cv, "within_session")}
    config["seed"] = seed
    protocol = settings_from(CVSettings, config["cv"], "cv")
    moves = settings_from(TransferSettings, transfer or {}, "transfer")
    with tempfile.TemporaryDirectory(prefix="errpnet-") as scratch:
        study = CrossValidation(
            config["model"], protocol, _compute(trainer), seed, Path(scratch), moves
        )
        study.add(trials)
        study.plan()
        for _ in study.run():
            pass
        with notes_once():
            return replace(study.results(), config=config)


def fit(
    trials: Trials,
    model: Choice = "convnet",
    *,
    seed: int = 0,
    trainer: Mapping[str, Any] | None = None,
) -> Checkpoint:
    """Train one model on all the trials. Keep it with `Checkpoint.save`."""
    compute = _compute(trainer)
    with limited_threads(compute.threads):
        fitter = Fitter(trials, _model(model), compute.device)
        return fitter.checkpoint(trials.y, compute.context(seed))


def load_checkpoint(path: str | Path, device: str = "auto") -> Checkpoint:
    """Open a ``.ckpt`` file. Opening one runs no code from it."""
    return Checkpoint.load(path, pick_device(device, "device"))


def load_run(folder: str | Path) -> Results:
    """Open a run folder of ``errpnet train``."""
    return read_results(folder)


@notes_once()
def predict(
    checkpoint: Checkpoint | str | Path,
    data: Data,
    *,
    error: Events = None,
    correct: Events = None,
    events: Events = None,
) -> pd.DataFrame:
    """Preprocess new data as the checkpoint's was, and give the rows of ``predictions.csv``.

    ``error`` and ``correct`` default to the checkpoint's. ``events`` are scored without a label.
    """
    if not isinstance(checkpoint, Checkpoint):
        checkpoint = load_checkpoint(checkpoint)
    dataset = _dataset(data, error, correct)
    return predict_dataset(
        checkpoint, replace(dataset, unlabelled=as_names(events) or dataset.unlabelled)
    )


def _choose(group: str, choice: Choice, default: str) -> Config:
    settings = {"name": choice} if isinstance(choice, str) else dict(choice)
    return group_config(group, settings.pop("name", default), settings)


def _model(model: Choice) -> Config:
    if isinstance(model, Mapping) and "kind" in model:
        return dict(model)
    return _choose("model", model, "convnet")


def _compute(trainer: Mapping[str, Any] | None) -> TrainerSettings:
    return TrainerSettings.choose(
        **group_config("trainer", "default", {"workers": 1, **(trainer or {})})
    )


def _dataset(data: Data, error: Events, correct: Events) -> Dataset:
    if isinstance(data, mne.BaseEpochs | mne.io.BaseRaw):
        name = f"The {type(data).__name__}"
        load = partial(recording_from_mne, data, name)
        dataset = Dataset("mne", (Source(name, "1", "1", "1", load),))
    elif isinstance(data, Mapping) or data in options("data"):
        dataset = open_dataset(_choose("data", data, "files"))
    elif isinstance(data, str | Path):
        dataset = open_dataset(group_config("data", "files", {"path": data}))
    else:
        raise ErrpnetError(
            f"{type(data).__name__} is not data that errpnet reads. Give a path or MNE epochs; "
            "for arrays, use errpnet.ErrpClassifier."
        )
    return replace(
        dataset,
        error=as_names(error) or dataset.error,
        correct=as_names(correct) or dataset.correct,
    )
