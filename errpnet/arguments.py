"""From the arguments of the Python API to the config and data of a run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from pytorch_lightning import Callback
from torch import nn

from errpnet import plugins
from errpnet.aliases import Events
from errpnet.config import Config, compose, group_config, options, with_settings
from errpnet.data.assembly import recording_from_mne
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Dataset, Source
from errpnet.data.options import Options
from errpnet.data.trials import Trials
from errpnet.evaluation.config import TrainConfig
from errpnet.messages import ErrpnetError, notify
from errpnet.models.base import Decoder
from errpnet.models.neural.module import CopyOf
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.splitters import splitter_settings
from errpnet.values import as_list, as_names
from errpnet.workflows.remembered import open_for, remembered

# A name from conf/, or a dictionary with "name" and the settings to change.
Choice: TypeAlias = str | Mapping[str, Any]
# Also a scikit-learn estimator, a subclass of Decoder, an nn.Module or a factory of one.
Model: TypeAlias = Choice | Callable[..., Any] | Any
Callbacks: TypeAlias = Choice | Callback | Sequence[Choice | Callback] | None
Data: TypeAlias = str | Path | Mapping[str, Any] | mne.BaseEpochs | mne.io.BaseRaw


def named(choice: Choice) -> Config:
    """A `Choice` as a new dictionary."""
    return {"name": choice} if isinstance(choice, str) else dict(choice)


def chosen(group: str, choice: Any, default: str) -> Config:
    """The entry of a config group that a `Choice` stands for."""
    if not isinstance(choice, str | Mapping):
        raise ErrpnetError(
            f"{group} cannot be a {type(choice).__name__}. Give a name such as '{default}', or a "
            "dictionary with the name and settings."
        )
    settings = named(choice)
    return group_config(group, settings.pop("name", default), settings)


def model_config(model: Model) -> Config:
    """The config that a `Model` stands for."""
    if isinstance(model, Mapping) and "kind" in model:
        return {"name": model["kind"], **model}
    if isinstance(model, str) and model in plugins.MODULES and model not in options("model"):
        model = plugins.MODULES[model]
    if isinstance(model, str | Mapping):
        return chosen("model", model, "convnet")
    if isinstance(model, Decoder):
        raise ErrpnetError(
            "This decoder is already built, and may have seen the test trials. Give its settings, "
            "decoder.config, or fine-tune a checkpoint with transfer={'checkpoint': FILE}."
        )
    if isinstance(model, type) and issubclass(model, Decoder):
        return _class_config(model)
    if hasattr(model, "fit") and hasattr(model, "get_params"):
        if isinstance(model, type):
            raise ErrpnetError(f"Give an estimator, not its class: {model.__name__}().")
        steps = [step for _, step in getattr(model, "steps", [(None, model)])]
        name = "+".join(type(step).__name__ for step in steps)
        return {"name": name, "kind": "estimator", "estimator": model}
    if isinstance(model, nn.Module):
        notify(
            "Every fit starts from a copy of this module, so it must not have seen these trials."
        )
        return chosen("model", "module", "") | {
            "name": type(model).__name__,
            "architecture": CopyOf(model),
        }
    if callable(model):
        names = [name for name, factory in plugins.MODULES.items() if factory is model]
        name = names[0] if names else getattr(model, "__name__", "module").strip("<>")
        return chosen("model", "module", "") | {
            "name": name,
            "architecture": name if names else model,
        }
    raise ErrpnetError(
        f"A {type(model).__name__} is not a model. Give a name such as 'convnet', a dictionary of "
        "settings, a scikit-learn estimator, or a function that builds an nn.Module."
    )


def cv_config(cv: Any, trials: Trials) -> Config:
    """The ``cv`` settings for a `Choice`, a scikit-learn splitter, a count or given folds."""
    if isinstance(cv, int):
        cv = {"name": "within_subject", "folds": cv}
    if isinstance(cv, str | Mapping):
        settings = named(cv)
    elif isinstance(cv, Iterable) or hasattr(cv, "split"):
        settings = splitter_settings(cv, trials.meta)
    else:
        raise ErrpnetError(
            f"cv cannot be a {type(cv).__name__}. Give a name such as 'within_subject', or a "
            "splitter such as KFold(5)."
        )
    splitter = settings.pop("splitter", None)
    config = chosen("cv", settings, "within_session")
    return config if splitter is None else config | {"splitter": splitter}


def train_config(
    model: Model,
    *,
    trainer: Mapping[str, Any] | None = None,
    transfer: Mapping[str, Any] | None = None,
    sweep: Choice | None = None,
    callbacks: Callbacks = None,
    logger: Choice = "csv",
    **values: Any,
) -> TrainConfig:
    """The settings of a run from Python. ``values`` are further keys of ``conf/train.yaml``."""
    defaults = _defaults()
    config = defaults | values
    config["model"] = model_config(model)
    config["trainer"] = group_config("trainer", "default", {"workers": 1, **(trainer or {})})
    config["transfer"] = with_settings(defaults["transfer"], transfer or {}, "transfer")
    config["logger"] = chosen("logger", logger, "csv")
    config["callbacks"] = _callbacks(callbacks)
    if sweep is not None:
        settings = named(sweep)
        space = settings.pop("space", {})
        config["sweep"] = chosen("sweep", settings, "optuna")
        config["sweep"]["space"] |= {key: _choices(values) for key, values in space.items()}
    return TrainConfig.read(config)


def dataset_of(
    data: Data,
    error: Events,
    correct: Events,
    events: Events = None,
    checkpoint: Checkpoint | None = None,
) -> Dataset:
    """The data set that some `Data` stands for, read as a ``checkpoint``'s training data was."""
    classes = {"error": error, "correct": correct, "events": events}
    given = {key: list(as_names(names)) for key, names in classes.items() if as_names(names)}
    opened = open_dataset if checkpoint is None else partial(open_for, checkpoint)
    if isinstance(data, mne.BaseEpochs | mne.io.BaseRaw):
        name = f"The {type(data).__name__}"
        settings = Options.parse({} if checkpoint is None else remembered(checkpoint, given))
        load = partial(recording_from_mne, data, name, settings)
        dataset = Dataset("mne", (Source(name, subject="1", session="1", run="1", load=load),))
    elif isinstance(data, Mapping) or (isinstance(data, str) and data in options("data")):
        dataset = opened(chosen("data", data, "files") | given)
    elif isinstance(data, str | Path):
        dataset = opened(group_config("data", "files", {"path": data}) | given)
    else:
        raise ErrpnetError(
            f"{type(data).__name__} is not data that errpnet reads. Give a path or MNE epochs; "
            "for arrays, use errpnet.Trials.from_arrays."
        )
    return replace(
        dataset,
        error=as_names(error) or dataset.error,
        correct=as_names(correct) or dataset.correct,
        unlabelled=as_names(events) or dataset.unlabelled,
    )


def usable(trials: Any) -> Trials:
    """Trials with the types and the columns of ``meta`` that hand-made ones may lack."""
    if not isinstance(trials, Trials):
        raise ErrpnetError(
            f"A {type(trials).__name__} is not errpnet's trials. Get those from "
            "errpnet.load_trials, or from errpnet.Trials.from_arrays."
        )
    y = np.asarray(trials.y, np.int64)
    meta = trials.meta.reset_index(drop=True).reindex(range(len(y)))
    ids = {
        key: meta[key].astype(str) if key in meta else "1" for key in ("subject", "session", "run")
    }
    meta = meta.assign(**ids)
    defaults = {
        "trial": meta.groupby(["subject", "session"]).cumcount(),
        "onset": np.nan,
        "source": "array",
        "event": np.where(y == 1, "error", "correct"),
        "code": "",
    }
    meta = meta.assign(**{key: value for key, value in defaults.items() if key not in meta})
    x = np.require(trials.x, np.float32, ["C_CONTIGUOUS", "WRITEABLE"])
    return replace(trials, x=x, y=y, meta=meta, channels=tuple(trials.channels))


@cache
def _defaults() -> Config:
    """``conf/train.yaml`` without what concerns files. Do not change it."""
    left_out = ("data", "preprocess", "crop")
    return {key: value for key, value in compose("train").items() if key not in left_out}


def _class_config(cls: type[Decoder]) -> Config:
    if "kind" not in vars(cls):
        raise ErrpnetError(f'{cls.__name__} has no kind. Declare it with one: kind="mine".')
    plugins.DECODERS[cls.kind] = cls  # and no later class of the same kind
    config = chosen("model", cls.kind, "convnet")
    if config["kind"] != cls.kind:
        raise ErrpnetError(f"model={cls.kind} is taken. Give {cls.__name__} another kind.")
    return config


def _callbacks(callbacks: Callbacks) -> Config | None:
    config: Config = {}
    for index, callback in enumerate(as_list(callbacks)):
        if isinstance(callback, str | Mapping):
            settings = named(callback)
            name = settings.pop("name", "early_stopping")
            config |= group_config("callbacks", name, {name: settings} if settings else {})
        else:
            config[str(index)] = callback
    return config or None


def _choices(values: Any) -> str:
    """A list of values in Hydra's sweep syntax."""
    if not isinstance(values, list | tuple):
        return values
    return f"choice({','.join('null' if value is None else str(value) for value in values)})"
