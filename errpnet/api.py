"""errpnet from Python. Models, protocols and preprocessing go by their names in ``conf/``."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from errpnet.aliases import Events
from errpnet.arguments import (
    Callbacks,
    Choice,
    Data,
    Model,
    chosen,
    cv_config,
    dataset_of,
    model_config,
    named,
    train_config,
    usable,
)
from errpnet.config import Config, group_config, with_settings
from errpnet.data.dataset import Dataset
from errpnet.data.trials import Trials
from errpnet.evaluation.config import TrainConfig
from errpnet.evaluation.results import Results, read_results
from errpnet.execution.resources import pick_device
from errpnet.messages import ErrpnetError, check_number, notes_once
from errpnet.models.base import Decoder, wanted_margin
from errpnet.preprocess.classes import check_events
from errpnet.preprocess.prepare import prepare_trials
from errpnet.preprocess.settings import Preprocessing, PreprocessSettings
from errpnet.processes import limited_threads
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.fitter import Fitter
from errpnet.workflows.prediction import predict_dataset
from errpnet.workflows.training import Run, train

T = TypeVar("T")


def build_model(name: str, **settings: Any) -> Config:
    """A model's settings, to give wherever a model is asked for.

    Args:
        name: A file in ``conf/model``, or a plugin's model.
        settings: Changes to its keys. Nested ones take a dictionary. An unknown key is refused.

    Returns:
        A dictionary with ``name``, ``kind`` and every setting.

    Example:
        >>> errpnet.build_model("convnet", dropout=0.3, training={"steps": 100})
    """
    return group_config("model", name, settings)


@notes_once()
def load_trials(
    data: Data = "simulated",
    *,
    error: Events = None,
    correct: Events = None,
    preprocess: Choice = "default",
    model: Model | None = None,
) -> Trials:
    """Read, preprocess and cut trials.

    Args:
        data: A path; MNE epochs or continuous data; or a data set's name, alone or in a dictionary
            with its settings, such as ``{"name": "simulated", "n_subjects": 5}``. For
            files, that is ``{"path": "recordings", "markers": "key_resp.corr", "delay": 0.2}``.
        error, correct: The events of each class: a name, a code or a sequence such as
            ``"11-then-22"``, or a list of them.
        preprocess: A preset's name, or changes to one: ``{"tmax": 0.8, "reference": "average"}``.
        model: The model that the trials are for. One that filters for itself then gets the signal
            that it wants around the window.

    Returns:
        Trials ``(trials, channels, times)`` in volts, after the fixed steps. Cleaning is fitted
        later, in each training fold.

    Example:
        >>> trials = errpnet.load_trials("recordings", error="bad", correct="good")
    """
    dataset = dataset_of(data, error, correct)
    settings = PreprocessSettings.parse(chosen("preprocess", preprocess, "default"))
    margin = 0.0 if model is None else wanted_margin(model_config(model))
    check_events(dataset)
    trials = prepare_trials(dataset, settings, margin)
    check_events(dataset, [trials.meta])
    return trials


def cross_validate(
    trials: Trials,
    model: Model = "convnet",
    cv: Any = "within_session",
    *,
    seed: int = 0,
    trainer: Mapping[str, Any] | None = None,
    transfer: Mapping[str, Any] | None = None,
    metric: str = "auc",
    cost: float | str | None = None,
    sweep: Choice | None = None,
    breakdown: str | None = None,
    callbacks: Callbacks = None,
    logger: Choice = "csv",
    out: str | Path | None = None,
    checkpoint_dir: str | Path | None = None,
    resume: bool = False,
) -> Results:
    """Score a model as ``errpnet train`` does, on the same folds.

    Args:
        trials: From `load_trials` or `Trials.from_arrays`. Those without a label are left out.
        model: A name or `build_model`'s dictionary; a scikit-learn estimator or pipeline, which
            gets ``(trials, channels, times)`` in volts; a function of ``n_channels, n_times,
            sfreq`` that builds an ``nn.Module``, which gets scaled trials; or a `Decoder` class.
        cv: A name, or a dictionary such as ``{"name": "within_subject", "folds": 5}``. Or a
            scikit-learn splitter, which splits each subject by itself. A splitter of groups gets
            the subjects if there are several, else the sessions, else the runs.
        seed: Decides the folds and every fit.
        trainer: Changes to ``conf/trainer/default.yaml``. Here ``workers`` is 1 unless you set it.
        transfer: The keys of ``train``'s, such as ``{"others": True}``.
        metric: The headline score.
        cost: ``"balanced"``, or how many false alarms a missed error is worth.
        sweep: Nested tuning: a name, or ``{"space": {"model.l2": [0.1, 1]}, "trials": 10}``.
        breakdown: A column of ``trials.meta`` to score by as well.
        callbacks: Names from ``conf/callbacks``, dictionaries such as ``{"name":
            "early_stopping", "patience": 5}``, or Lightning's callbacks, which each fit copies.
        logger: ``"wandb"`` or ``"tensorboard"``. It needs ``out``.
        out: A folder for all that the command writes, with a report and checkpoints. Without it
            nothing is written.
        checkpoint_dir, resume: As for the command. They need ``out``.

    Returns:
        The predictions for each test trial, their scores, and the networks' curves.

    Example:
        >>> ours = errpnet.cross_validate(trials, "toeplitz_lda", KFold(5))
        >>> pipeline = make_pipeline(XdawnCovariances(4), TangentSpace(), LogisticRegression())
        >>> errpnet.compare([ours, errpnet.cross_validate(trials, pipeline, KFold(5))])
    """
    trials = usable(trials)
    config = train_config(
        model,
        cv=cv_config(cv, trials),
        seed=seed,
        trainer=trainer,
        transfer=transfer,
        metric=metric,
        cost=cost,
        sweep=sweep,
        breakdown=breakdown,
        callbacks=callbacks,
        logger=logger,
        out=out,
        checkpoint_dir=checkpoint_dir,
        resume=resume,
    )
    return _run(config, trials, lambda run: run.results)


def train_detector(
    data: Data,
    model: Model = "convnet",
    cv: Choice = "within_subject",
    *,
    error: Events = None,
    correct: Events = None,
    preprocess: Choice = "default",
    online: Mapping[str, Any] | None = None,
    metric: str = "mcc",
    **settings: Any,
) -> tuple[Results, dict[str, Checkpoint]]:
    """Train and score a detector on continuous EEG, as ``errpnet train online=default`` does.

    Args:
        data, error, correct, preprocess: As for `load_trials`. The filters are causal, and without
            ``correct`` errors are told from the background.
        model, cv: As for `cross_validate`, but the folds are blocks of time, and the model must be
            one that a checkpoint can hold.
        online: Changes to ``conf/online/default.yaml``, such as ``{"false_alarms": 1}`` a minute.
        metric: The headline score: ``mcc``, ``hit_rate`` or ``auc``.
        settings: ``seed``, ``trainer``, ``sweep``, ``callbacks``, ``logger``, ``out``,
            ``checkpoint_dir`` and ``resume``, as for `cross_validate`.

    Returns:
        The scores on held-out blocks, and for each subject a checkpoint to give to `Detector`.

    Example:
        >>> results, detectors = errpnet.train_detector("session.fif", "toeplitz_lda", error="bad")
    """
    known = ("seed", "trainer", "sweep", "callbacks", "logger", "out", "checkpoint_dir", "resume")
    with_settings(dict.fromkeys(known), dict.fromkeys(settings), "train_detector")

    config = train_config(
        model,
        cv=chosen("cv", {"shuffle": False} | named(cv), "within_subject"),
        preprocess=chosen("preprocess", {"causal": True} | named(preprocess), "default"),
        online=group_config("online", "default", online),
        metric=metric,
        **settings,
    )

    def opened(run: Run) -> tuple[Results, dict[str, Checkpoint]]:
        return run.results, {name: Checkpoint.load(file) for name, file in run.checkpoints.items()}

    return _run(config, dataset_of(data, error, correct), opened)


def fit(
    trials: Trials,
    model: Model = "convnet",
    *,
    seed: int = 0,
    trainer: Mapping[str, Any] | None = None,
    cost: float | str | None = None,
    sweep: Choice | None = None,
    callbacks: Callbacks = None,
) -> Checkpoint:
    """Train one model, with its cleaning, on all the labelled trials.

    Args:
        trials, model, seed, trainer, cost, sweep, callbacks: As for `cross_validate`.

    Returns:
        The model with its preprocessing. Keep it with `Checkpoint.save`.

    Example:
        >>> errpnet.fit(trials, "fusion", cost=2).save("S01.ckpt")
    """
    config = train_config(model, trainer=trainer, cost=cost, sweep=sweep, callbacks=callbacks)
    check_number("seed", seed, whole=True)  # no folds are drawn from it, so it may be negative
    return _fit(usable(trials), config.changed(seed=int(seed)))


def build_decoder(model: Model, trials: Trials, *, seed: int = 0, **settings: Any) -> Decoder:
    """A LightningModule for your own ``Trainer``, with its closed-form stage fitted to the trials.

    A network's whitening, scale and teacher are fitted, and its layers are left for the Trainer.
    Any other model is fitted whole, and a Trainer only scores it.

    Args:
        model: As for `cross_validate`.
        trials: The training trials alone, loaded without ``preprocess.cleaning``.
        seed: Decides the starting weights. Lightning's ``seed_everything`` decides the rest.
        settings: Changes to the model's settings, as for `build_model`.

    Returns:
        A decoder on the CPU, for batches ``(x, y)`` from `Trials.to_dataset`. Its ``save`` writes
        a checkpoint, and so does the Trainer's ``save_checkpoint``.

    Example:
        >>> decoder = errpnet.build_decoder("convnet", train)
        >>> Trainer(max_epochs=25).fit(decoder, DataLoader(train.to_dataset(), 32, shuffle=True))
        >>> decoder.save("S01.ckpt")
    """
    trials = usable(trials)
    if Preprocessing.of(trials).cleaning:
        raise ErrpnetError(
            "These trials ask for fitted cleaning, which a DataLoader's batches would not get. "
            "Load them without preprocess.cleaning, or train with errpnet.fit and its callbacks."
        )
    model = with_settings(model_config(model), settings, "model")
    config = train_config(model, seed=seed, trainer={"device": "cpu"})
    return _fit(trials, config, prepare_only=True).decoder


def load_checkpoint(path: str | Path, device: str = "auto") -> Checkpoint:
    """Open a ``.ckpt`` file. No code from it is run, and a plugin's model needs its plugin.

    Args:
        path: A file from ``errpnet train``, `Checkpoint.save`, or a Trainer of `build_decoder`'s.
        device: ``auto``, ``cpu``, ``cuda`` or ``cuda:N``.

    Example:
        >>> errpnet.load_checkpoint("checkpoints/fusion/S01.ckpt").decoder.spec.channels
    """
    return Checkpoint.load(path, pick_device(device, "device"))


def load_run(folder: str | Path) -> Results:
    """Open a finished run.

    Args:
        folder: One that ``errpnet train`` or `Results.save` wrote.

    Example:
        >>> errpnet.load_run("runs/fusion").table("sessions")
    """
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
    """Preprocess new data as the checkpoint's was, and score its trials.

    Args:
        checkpoint: Or its file.
        data: As for `load_trials`. ``markers``, ``at``, ``delay`` and ``mask`` are by default the
            checkpoint's. Where new data lacks the log, its trials are scored without a label.
        error, correct: The events of each class; by default the checkpoint's.
        events: Further events, which are scored without a label.

    Returns:
        The rows of ``predictions.csv``: one for each trial, with ``p_error`` and ``decision``.
        If the checkpoint was trained on some, a note says so and ``trained_on`` marks them.

    Example:
        >>> errpnet.predict("S01.ckpt", "new-day.fif", events="feedback")
    """
    if not isinstance(checkpoint, Checkpoint):
        checkpoint = load_checkpoint(checkpoint)
    return predict_dataset(checkpoint, dataset_of(data, error, correct, events, checkpoint))


def _fit(trials: Trials, config: TrainConfig, *, prepare_only: bool = False) -> Checkpoint:
    trainer = config.trainer
    with limited_threads(trainer.threads):
        fitter = Fitter(trials, config.decoder, trainer.local_device)
        context = trainer.context(config.seed, config.callbacks)
        return fitter.checkpoint(trials.y, context, prepare_only=prepare_only).result()


def _run(config: TrainConfig, data: Dataset | Trials, take: Callable[[Run], T]) -> T:
    """Run in ``out``, or else in a folder that lasts until ``take`` has what it wants of it."""
    if config.out is not None:
        return take(train(config, data))
    if config.checkpoint_dir or config.resume or config.logger.name != "csv":
        raise ErrpnetError("logger, checkpoint_dir and resume need a run folder. Set out.")
    with tempfile.TemporaryDirectory(prefix="errpnet-") as folder:
        config = config.changed(out=folder, checkpoint_dir=f"{folder}/saved", report=False)
        return take(train(config, data, temporary=True))
