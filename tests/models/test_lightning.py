"""Decoders under a user's own Trainer, and what errpnet's Trainer can be told."""

import copy
import pickle
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.utils.class_weight import compute_sample_weight
from torch import nn
from torch.utils.data import DataLoader

import errpnet
from errpnet import ErrpnetError
from errpnet.arguments import train_config
from errpnet.config import options
from errpnet.models.neural.convnet import ConvNet
from errpnet.workflows.tracking import Tracker
from tests.helpers import make_epochs, make_trials
from tests.models.test_contract import config, data

pytestmark = pytest.mark.filterwarnings(
    "ignore::pytorch_lightning.utilities.warnings.PossibleUserWarning"
)
TRAIN, VAL = make_trials(), make_trials(70, seed=1, erp=0.5)
QUIET = {"enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu"}
TWO_FOLDS = {"name": "within_subject", "folds": 2}


def loader(trials, **settings):
    return DataLoader(trials.to_dataset(), 32, **settings)


def trainer(**settings):
    return Trainer(**QUIET | {"logger": False, "enable_checkpointing": False} | settings)


def convnet(**training):
    return errpnet.build_model("convnet", filters=[8, 8], training={"steps": 24} | training)


@pytest.mark.slow
def test_a_users_trainer_fits_logs_validates_tests_and_predicts():
    decoder = errpnet.build_decoder("convnet", TRAIN)
    assert not torch.equal(decoder.whitening.matrix, torch.eye(8))
    own = trainer(max_epochs=8, logger=CSVLogger("logs"), callbacks=[EarlyStopping("val/loss")])
    own.fit(decoder, loader(TRAIN, shuffle=True), loader(VAL))

    logged = pd.read_csv("logs/lightning_logs/version_0/metrics.csv").groupby("epoch").mean()
    assert logged[["train/loss", "val/loss", "val/auc"]].notna().all(axis=None)
    assert logged["val/loss"].iloc[-1] < logged["val/loss"].iloc[0]
    p_error = torch.cat(own.predict(decoder, loader(VAL))).numpy()
    np.testing.assert_allclose(p_error, decoder.p_error(torch.from_numpy(VAL.x)), atol=1e-6)
    auc = roc_auc_score(VAL.y, p_error)
    loss = log_loss(VAL.y, p_error, sample_weight=compute_sample_weight("balanced", VAL.y))
    assert auc > 0.8
    for run, stage in ((own.validate, "val"), (own.test, "test")):
        expected = {f"{stage}/loss": loss, f"{stage}/auc": auc}
        assert run(decoder, loader(VAL), verbose=False) == [pytest.approx(expected, abs=1e-5)]


@pytest.mark.slow
@pytest.mark.parametrize("name", options("model"))
def test_every_model_runs_under_a_users_trainer_and_only_networks_change(name):
    trials = data(name, 40, 0)
    decoder = errpnet.build_decoder(config(name), trials)
    before = decoder.p_error(torch.from_numpy(trials.x))
    own = trainer(max_steps=2)
    own.fit(decoder, loader(trials), loader(trials))
    assert {"train/loss", "val/loss", "val/auc"} <= set(own.callback_metrics)
    after = copy.deepcopy(decoder).p_error(torch.from_numpy(trials.x))
    assert torch.equal(before, after) != isinstance(decoder, errpnet.Network)


@pytest.mark.slow
def test_the_trainers_files_and_errpnets_open_either_way():
    epochs = make_epochs(100)
    trials = errpnet.load_trials(epochs, error="bad", correct="good")
    decoder, last = errpnet.build_decoder(convnet(), trials), ModelCheckpoint("saved")
    trainer(max_epochs=2, callbacks=[last], enable_checkpointing=True).fit(decoder, loader(trials))
    decoder.save("mine.ckpt")

    expected = decoder.p_error(torch.from_numpy(trials.x))
    for path in (last.best_model_path, "mine.ckpt"):
        np.testing.assert_allclose(errpnet.predict(path, epochs)["p_error"], expected, atol=1e-6)
        loaded = ConvNet.load_from_checkpoint(path)
        assert torch.equal(loaded.p_error(torch.from_numpy(trials.x)), expected)
    resumed = trainer(max_epochs=3)
    with pytest.warns(UserWarning, match="callbacks used to create the checkpoint"):
        resumed.fit(loaded, loader(trials), ckpt_path=last.best_model_path)
    assert resumed.global_step == 12

    errpnet.fit(trials, "dummy").save("dummy.ckpt")
    with pytest.raises(ErrpnetError, match="holds a Dummy, not a ConvNet"):
        ConvNet.load_from_checkpoint("dummy.ckpt")


@pytest.mark.parametrize(
    ("batches", "message"),
    [
        (loader(make_trials(8, tmax=0.6)), r"takes trials \(batch, 8, 80\).*\(8, 8, 60\)"),
        (DataLoader(torch.from_numpy(TRAIN.x), 32), r"must be \(x, y\)"),
        (loader(replace(TRAIN, y=TRAIN.y - 1)), "needs one label"),
    ],
)
def test_a_batch_that_does_not_fit_is_explained(batches, message):
    with pytest.raises(ErrpnetError, match=message):
        trainer(max_steps=1).fit(errpnet.build_decoder(convnet(), TRAIN), batches)


def test_trials_that_ask_for_cleaning_are_not_given_a_decoder_without_it():
    cleaned = replace(TRAIN, preprocessing=TRAIN.preprocessing | {"cleaning": {"asr": 20}})
    with pytest.raises(ErrpnetError, match="fitted cleaning"):
        errpnet.build_decoder("convnet", cleaned)


class Spy(errpnet.Network):
    """Notes which trials each stage sees, by their first sample, and logs a value of its own."""

    def __init__(self, spec, training, seen):
        super().__init__(spec, training)
        self.layer, self.seen = nn.Linear(8 * 80, 2), seen

    def fit_closed_form(self, features, y, context):
        self.seen("closed form", features)

    def logits(self, inputs):
        self.seen("training" if self.training else "scoring", inputs)
        self.log("mine/size", self.layer.weight.norm())
        return self.layer(1e5 * inputs.flatten(1))


def test_validation_trials_come_from_the_training_fold_and_train_nothing():
    class Mine(Spy, kind="mine"):
        pass

    seen = {}

    def note(stage, x):
        seen.setdefault(stage, set()).update(x[:, 0, 0].tolist())

    training = {"steps": 30, "batch_size": 16, "lr": 1e-3, "validation": 0.25}
    model = {"kind": "mine", "training": training, "seen": note}
    results = errpnet.cross_validate(TRAIN, model, [(np.arange(80), np.arange(80, 120))])

    train, test = (set(part[:, 0, 0].tolist()) for part in (TRAIN.x[:80], TRAIN.x[80:]))
    validation = seen["scoring"] - test
    assert len(validation) == 20 and validation | seen["closed form"] == train
    assert not validation & (seen["closed form"] | seen["training"])
    curves = results.curves.set_index("step")
    assert curves["val_loss"].dropna().index.tolist() == list(range(4, 30, 4))
    assert curves["mine_size"].notna().all() and curves["loss"].notna().all()


class Scores(Callback):
    """Checks at the end which validation loss the fit's weights have."""

    def __init__(self, report):
        self.report, self.losses = report, []

    def on_validation_end(self, trainer, module):
        self.losses.append(float(trainer.callback_metrics["val/loss"]))

    def teardown(self, trainer, module, stage):
        ((features, y),) = trainer.val_dataloaders
        p_error = module.eval().classify(features).softmax(-1).detach().double()[:, 1]
        weights = compute_sample_weight("balanced", y)
        self.report(self.losses, log_loss(y, p_error, sample_weight=weights))


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], [{"name": "weight_averaging", "decay": 0.5}]])
def test_early_stopping_ends_on_the_best_validated_weights(more):
    found = []
    scores = Scores(lambda *values: found.extend(values))
    model = errpnet.build_model("module", architecture="linear", training={"lr": 0.01, "mixup": 1})
    callbacks = [{"name": "early_stopping", "patience": 3}, *more, scores]
    errpnet.fit(make_trials(erp=0.2, power=0), model, callbacks=callbacks)
    losses, final = found
    assert len(losses) == np.argmin(losses) + 4 < 100
    assert final == pytest.approx(min(losses), abs=1e-5) != losses[-1]


def test_weight_averaging_keeps_the_average_of_the_steps_weights():
    steps = []

    class Weights(Callback):
        def on_train_batch_end(self, trainer, module, *_):
            steps.append(module.net[1].weight.detach().clone())

    model = errpnet.build_model("module", architecture="linear", training={"steps": 3})
    callbacks = [Weights(), {"name": "weight_averaging", "decay": 0.5}]
    weight = errpnet.fit(TRAIN, model, callbacks=callbacks).decoder.net[1].weight
    torch.testing.assert_close(weight, steps[0] / 4 + steps[1] / 4 + steps[2] / 2)


@pytest.mark.slow
def test_the_trainers_own_arguments_are_followed():
    def curves(**lightning):
        results = errpnet.cross_validate(
            TRAIN, convnet(), TWO_FOLDS, trainer={"lightning": lightning}
        )
        return results.curves.query("fold == 0").set_index("step")["loss"]

    plain = curves(benchmark=False)
    assert plain.index.equals(curves().index) and plain.index[-1] == 24
    assert curves(max_epochs=5).index[-1] == 5 * 2
    assert curves(max_steps=7, accumulate_grad_batches=2).index[-1] == 7
    assert not np.allclose(curves(gradient_clip_val=1e-9), plain, atol=0.01)


def test_a_tracker_gets_the_curve_while_the_network_trains(monkeypatch):
    events = []

    class Steps(Callback):
        def on_train_batch_end(self, *_):
            events.append("step")

    monkeypatch.setattr(Tracker, "curve", lambda *_: events.append("point"))
    errpnet.cross_validate(
        TRAIN, convnet(), [(np.arange(80), np.arange(80, 120))], callbacks=Steps()
    )
    assert events.count("point") == 24 and events.index("point") < 4


def test_a_subclasses_own_step_schedule_and_hyperparameters_work_under_both_trainers():
    class Mine(errpnet.Network, kind="mine"):
        def __init__(self, spec, training):
            super().__init__(spec, training)
            self.save_hyperparameters()
            self.layer = nn.Linear(8 * 80, 2)

        def logits(self, inputs):
            return self.layer(1e5 * inputs.flatten(1))

        def training_step(self, batch, index):
            x, y = batch
            self.log("train/lr", self.optimizers().param_groups[0]["lr"])
            return nn.functional.cross_entropy(self(x), y)

        def configure_optimizers(self):
            optimizer = torch.optim.SGD(self.parameters(), 0.01)
            return [optimizer], [torch.optim.lr_scheduler.StepLR(optimizer, 1, 0.5)]

    model = {"kind": "mine", "training": {"steps": 6, "batch_size": 30, "lr": 0.1}}
    results = errpnet.cross_validate(TRAIN, model, TWO_FOLDS)
    assert results.curves["lr"][:6].tolist() == pytest.approx(np.repeat([0.01, 0.005, 0.0025], 2))
    assert results.metrics["mean"]["auc"] > 0.7
    own = trainer(max_epochs=1, logger=CSVLogger("logs"))
    own.fit(errpnet.build_decoder(model, TRAIN), loader(TRAIN))
    own.save_checkpoint("own.ckpt")
    assert errpnet.load_checkpoint("own.ckpt").decoder.kind == "mine"


def test_a_frozen_batch_norm_keeps_its_statistics():
    decoder = errpnet.build_decoder(convnet(), TRAIN)
    frozen, free = decoder.layers[1].requires_grad_(False), decoder.layers[6]
    trainer(max_steps=2).fit(decoder, loader(TRAIN))
    assert not frozen.running_mean.any() and free.running_mean.any()


def test_the_cosine_starts_at_the_decoders_rate_and_ends_where_a_resumed_trainer_does():
    rates = []

    class Rates(Callback):
        def on_train_batch_start(self, trainer, *_):
            rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    decoder, first = errpnet.build_decoder(convnet(), TRAIN), trainer(max_epochs=1)
    decoder.lr = 0.01
    first.fit(decoder, loader(TRAIN))
    first.save_checkpoint("first.ckpt")
    trainer(max_epochs=3, callbacks=[Rates()]).fit(decoder, loader(TRAIN), ckpt_path="first.ckpt")
    np.testing.assert_allclose(rates[1:], 0.005 * (1 + np.cos(np.pi * np.arange(5, 12) / 12)))


def test_early_stopping_seeks_the_highest_auc():
    config = train_config("convnet", callbacks={"name": "early_stopping", "monitor": "val/auc"})
    assert config.callbacks[0].mode == "max"


def test_what_lightning_refuses_is_explained():
    with pytest.raises(ErrpnetError, match="Trainer refuses.*val_loss.*logged as val/loss"):
        errpnet.fit(TRAIN, convnet(), callbacks=EarlyStopping("val_loss"))


def test_a_diverging_fit_names_the_setting_to_lower():
    with pytest.raises(ErrpnetError, match="diverged.*model.training.lr"):
        errpnet.fit(TRAIN, convnet(lr=1e30, optimizer="sgd"))


def constrained(n_channels, n_times, sfreq):
    """A network that torch cannot pickle, with a layer that gets no gradient."""

    class Net(nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = nn.utils.parametrizations.weight_norm(nn.Linear(n_channels * n_times, 2))
            self.unused = nn.Linear(1, 1)

        def forward(self, x):
            return self.layer(x.flatten(1))

    return Net()


def test_a_decoder_with_constrained_weights_can_be_pickled():
    errpnet.register_module("constrained")(constrained)
    model = errpnet.build_model("module", architecture="constrained", training={"steps": 5})
    fitted = errpnet.fit(TRAIN, model)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(fitted)).p_error(VAL), fitted.p_error(VAL)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "forks"),
    [
        (convnet(steps=40, validation=0.2), True),
        ({"name": "module", "architecture": constrained, "training": {"steps": 40}}, True),
        (config("eegnet"), False),
    ],
)
def test_ddp_trains_without_a_word_and_gives_its_weights_back(model, forks, capfd, monkeypatch):
    if not forks:  # as on every machine with CUDA
        monkeypatch.setattr("errpnet.processes.can_fork", lambda threads: False)
    Path("with space").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("with space").resolve()))
    fitted = errpnet.fit(TRAIN, model, trainer={"devices": 2, "device": "cpu"})
    test = make_trials(100, seed=1)
    assert roc_auc_score(test.y, fitted.p_error(test)) > 0.9
    assert capfd.readouterr().err == ""
