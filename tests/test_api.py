"""Other people's estimators, networks, splitters and arrays on errpnet's folds."""

from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn import model_selection as ms
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

import errpnet
from errpnet import ErrpnetError
from errpnet.messages import collect_notes
from tests.helpers import CHANNELS, planted
from tests.workflows.runs import write_subjects

pytestmark = pytest.mark.slow

X, Y = planted(120, erp=0.6)
ONE = errpnet.Trials.from_arrays(X[:60], Y[:60], 100, channels=CHANNELS)
TWO = errpnet.Trials.from_arrays(X, Y, 100, channels=CHANNELS, subject=np.repeat(["A", "B"], 60))
BRIEFLY = {"lightning": {"max_steps": 40}}


def riemann():
    return make_pipeline(XdawnCovariances(2, estimator="oas"), TangentSpace(), LogisticRegression())


def test_a_pyriemann_pipeline_gives_scikit_learns_own_scores_and_compares_with_ours():
    theirs = errpnet.cross_validate(TWO, riemann(), ms.KFold(3))
    expected = [
        ms.cross_val_predict(riemann(), x.astype(float), y, cv=ms.KFold(3), method="predict_proba")
        for x, y in ((X[:60], Y[:60]), (X[60:], Y[60:]))
    ]
    np.testing.assert_allclose(theirs.predictions["p_error"], np.vstack(expected)[:, 1], atol=1e-9)

    theirs.save("theirs")
    blocks = {"name": "within_subject", "folds": 3, "shuffle": False}
    scores = errpnet.compare(["theirs", errpnet.cross_validate(TWO, "dummy", blocks)]).scores
    assert scores["run"][0] == "XdawnCovariances+TangentSpace+LogisticRegression"
    assert scores["auc"].tolist() == [theirs.metrics["mean"]["auc"], 0.5]
    with pytest.raises(ErrpnetError, match="never overwrites"):
        theirs.save("theirs")


def test_an_estimator_of_tables_without_probabilities_gets_rows():
    ridge = make_pipeline(StandardScaler(), RidgeClassifier())
    table = errpnet.cross_validate(ONE, ridge, ms.KFold(3)).predictions
    rows = ONE.x.reshape(60, -1).astype(float)
    assert (
        table["decision"].tolist()
        == ms.cross_val_predict(ridge, rows, ONE.y, cv=ms.KFold(3)).tolist()
    )


def test_the_seed_decides_an_estimator_and_a_splitter_that_have_none():
    def scores(seed):
        forest, folds = RandomForestClassifier(3), ms.KFold(2, shuffle=True)
        return errpnet.cross_validate(ONE, forest, folds, seed=seed).predictions["p_error"].tolist()

    assert scores(0) == scores(0) != scores(1)


def test_what_no_checkpoint_can_hold_is_scored_and_not_saved():
    with pytest.raises(ErrpnetError, match="register_module"):
        errpnet.fit(ONE, riemann()).save("no.ckpt")
    with pytest.raises(ErrpnetError, match="needs a checkpoint"):
        errpnet.cross_validate(TWO, riemann(), 2, transfer={"others": True})
    assert not list(Path().glob("[!.]*"))


@pytest.mark.parametrize(
    "model",
    [
        lambda n_channels, n_times, sfreq: nn.Sequential(
            nn.Flatten(), nn.Linear(n_channels * n_times, 2)
        ),
        lambda c, t, rate: nn.Sequential(nn.Flatten(), nn.Linear(c * t, 1)),
        lambda: nn.Sequential(nn.Flatten(), nn.LazyLinear(2)),
        nn.Sequential(nn.Flatten(), nn.Linear(8 * 80, 2)),
    ],
)
def test_any_factory_or_module_learns(model):
    trials = errpnet.Trials.from_arrays(*planted(), 100)
    assert errpnet.cross_validate(trials, model, 2, trainer=BRIEFLY).metrics["mean"]["auc"] > 0.85


@pytest.mark.parametrize(("outputs", "last"), [(1, nn.Sigmoid()), (2, nn.Softmax(1))])
def test_a_networks_probabilities_are_taken_as_such(outputs, last):
    net = nn.Sequential(nn.Flatten(), nn.Linear(8 * 80, outputs), last, nn.Unflatten(1, (1, -1)))
    decoder, x = errpnet.build_decoder(net, ONE), torch.from_numpy(ONE.x)
    expected = decoder.net(decoder.transform(x))[:, 0, -1].detach()
    np.testing.assert_allclose(decoder.p_error(x), expected, atol=1e-6)


def test_an_auc_that_no_fold_defines_is_explained():
    results = errpnet.cross_validate(ONE[:12], "dummy", ms.LeaveOneOut())
    assert "no fold tests both classes" in results.metrics["notes"][-1]


def test_a_run_is_not_resumed_on_other_given_folds():
    def run(seed):
        folds = list(ms.KFold(2, shuffle=True, random_state=seed).split(ONE.x))
        errpnet.cross_validate(ONE, "dummy", folds, out="run", resume=True)

    run(0)
    with pytest.raises(ErrpnetError, match="started with cv.splitter"):
        run(1)


def test_a_network_gets_unit_variance_and_the_shapes_at_its_rate():
    given = []

    def factory(n_channels, n_times, sfreq):
        given.append((n_channels, n_times, sfreq))
        return nn.Sequential(nn.Flatten(), nn.Linear(n_channels * n_times, 2))

    model = errpnet.build_model("module", architecture=factory, rate=50)
    decoder = errpnet.build_decoder(model, ONE)
    decoder.net.register_forward_pre_hook(lambda _, inputs: given.append(float(inputs[0].std())))
    decoder(torch.from_numpy(ONE.x))
    assert given[-2:] == [(8, 40, 50), pytest.approx(1, abs=1e-3)]


def test_a_model_from_a_notebook_reaches_spawned_workers():
    class Local(errpnet.Decoder, kind="local"):
        def fit(self, features, y, context):
            pass

        def classify(self, features):
            return 1e5 * features[:, 2, [24, 36]]

    spawned = errpnet.cross_validate(ONE, Local, 2, trainer={"workers": 2, "threads": 2})
    pd.testing.assert_frame_equal(
        spawned.predictions, errpnet.cross_validate(ONE, Local, 2).predictions
    )


@pytest.mark.parametrize(
    ("cv", "scheme", "folds"),
    [
        (ms.LeaveOneGroupOut(), "cross_subject", [("A", 0, 0), ("B", 0, 1)]),
        (ms.PredefinedSplit(np.repeat([-1, 0], 60)), "cross_subject", [("B", 0, 0)]),
        (ms.PredefinedSplit(np.arange(120) % 2 - 1), "within_subject", [("A", 0, 0), ("B", 0, 0)]),
        (
            ms.RepeatedKFold(n_splits=2, n_repeats=2),
            "within_subject",
            [(subject, repeat, fold) for subject in "AB" for repeat in (0, 1) for fold in (0, 1)],
        ),
    ],
)
def test_a_splitter_never_mixes_subjects_unasked(cv, scheme, folds):
    results = errpnet.cross_validate(TWO, "dummy", cv)
    assert results.metrics["cv"] == scheme
    assert [(f["subject"], f["repeat"], f["fold"]) for f in results.metrics["folds"]] == folds


def test_a_time_series_split_trains_on_the_past_alone():
    table = errpnet.cross_validate(ONE, "dummy", ms.TimeSeriesSplit(2)).predictions
    assert table["trial"].tolist() == list(range(20, 60))
    rates = table.groupby("fold")["p_error"].first()
    np.testing.assert_allclose(rates, [Y[:20].mean(), Y[:40].mean()], atol=1e-6)


def test_stratifying_without_shuffling_is_warned_of():
    with collect_notes(hold=True) as notes:
        errpnet.cross_validate(ONE, "dummy", ms.StratifiedKFold(2))
    assert "drift can pass for an effect" in " ".join(notes.lines())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X,), "Trials.from_arrays"),
        ((ONE, 3), "is not a model"),
        ((ONE, LinearDiscriminantAnalysis), "not its class"),
        ((ONE, StandardScaler()), "cannot predict"),
        ((ONE, make_pipeline(TangentSpace(), LogisticRegression()), 2), "cannot be fitted"),
        ((ONE, "dummy", 2.5), "cv cannot be a float"),
        ((ONE, "dummy", ms.KFold), "such as KFold"),
        ((ONE, "dummy", [(np.arange(40), np.arange(30, 60))]), "also trains on"),
        ((ONE, "dummy", [(np.arange(40), np.arange(40, 70))]), "among these 60 trials"),
        ((TWO, "dummy", {"name": "cross_subject", "splitter": ms.KFold(3)}), "a subject that it"),
    ],
)
def test_what_cannot_be_scored_is_explained(arguments, message):
    with pytest.raises(ErrpnetError, match=message):
        errpnet.cross_validate(*arguments)


def test_a_class_is_never_swapped_for_another_of_its_name():
    def constant(odds, kind):
        class Constant(errpnet.Decoder, kind=kind):
            def fit(self, features, y, context):
                pass

            def classify(self, features):
                return torch.tensor([[0, odds]]).expand(len(features), 2)

        return Constant

    even, _ = constant(0.0, "mine"), constant(3.0, "mine")
    assert errpnet.fit(ONE, even).p_error(ONE)[0] == 0.5
    with pytest.raises(ErrpnetError, match="model=eegnet is taken"):
        errpnet.fit(ONE, constant(0.0, "eegnet"))


def test_callbacks_for_a_model_without_a_network_get_a_note():
    with collect_notes(hold=True) as notes:
        errpnet.fit(ONE, "dummy", callbacks="early_stopping")
    assert notes.lines() == ["dummy has no network, so the Trainer's settings have no effect."]


def test_an_array_is_pointed_to_from_arrays():
    with pytest.raises(ErrpnetError, match="ndarray is not data.*from_arrays"):
        errpnet.load_trials(X)


def test_trials_that_are_built_by_hand_work():
    bare = errpnet.Trials(
        ONE.x.astype(float), ONE.y, pd.DataFrame({"subject": [1] * 60}), CHANNELS, 100, 0
    )
    found, expected = (
        errpnet.cross_validate(t, "windowed_means", 3).predictions for t in (bare, ONE)
    )
    pd.testing.assert_frame_equal(found, expected)
    assert errpnet.fit(bare, "windowed_means").p_error(replace(bare, x=ONE.x)).shape == (60,)


def test_a_grid_search_reaches_a_models_settings():
    classifier = errpnet.ErrpClassifier("windowed_means", sfreq=100)
    search = ms.GridSearchCV(classifier, {"model__window": [0.8, 0.05]}, cv=2, scoring="roc_auc")
    assert search.fit(X, Y).best_estimator_.decoder_.config["window"] == 0.05
    assert classifier.model == "windowed_means"


def test_python_and_the_command_give_the_same_run(cli):
    words = "model=windowed_means", "cost=2", "sweep=optuna", "model.window=0.1,0.2"
    cli("train", *write_subjects(1), *words, "breakdown=event", "metric=mcc", "out=command")
    trials = errpnet.load_trials("eeg", error="bad", correct="good")
    settings = {"cost": 2, "breakdown": "event", "metric": "mcc", "out": "python"}
    sweep = {"space": {"model.window": [0.1, 0.2]}}
    errpnet.cross_validate(trials, "windowed_means", {"folds": 3}, sweep=sweep, **settings)

    for name in ("predictions.csv", "folds.csv"):
        assert Path("python", name).read_text() == Path("command", name).read_text()
    command, python = (errpnet.load_run(run).metrics for run in ("command", "python"))
    assert all(str(python[key]) == str(command[key]) for key in ("tuning", "breakdown", "headline"))
    assert Path("python/report.html").is_file()
    scores = [
        errpnet.predict(f"checkpoints/{run}/S01.ckpt", "eeg") for run in ("command", "python")
    ]
    pd.testing.assert_frame_equal(*scores)


def test_saved_results_open_whatever_their_settings_hold():
    results = errpnet.cross_validate(ONE, "dummy", 2)
    results.config["out"] = "a${b"
    results.save("run")
    assert errpnet.load_run("run").config["out"] == "a${b"


def test_the_version_is_the_installed_one():
    assert errpnet.__version__ == version("errpnet")
