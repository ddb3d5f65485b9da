import pickle
import warnings

import mne
import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import errpnet
from errpnet import ErrpClassifier, ErrpnetError
from errpnet.models.base import Decoder
from tests.helpers import CHANNELS, make_epochs, make_trials, planted

X, Y = planted(120)
X_NEW, Y_NEW = planted(60, seed=1)
EEGNET = {"name": "eegnet", "training": {"steps": 5}}


def classifier(model="windowed_means", **settings):
    return ErrpClassifier(model, **{"sfreq": 100, "channels": CHANNELS} | settings)


@pytest.fixture(scope="module")
def fitted():
    return classifier().fit(X, Y)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["tangent_space", "svm", EEGNET])
def test_gives_the_probabilities_of_fit_also_after_pickling(model):
    expected = errpnet.fit(make_trials(120), model, seed=3).p_error(make_trials(60, seed=1))
    own = clone(classifier(model, seed=3)).fit(X, Y)
    for estimator in (own, pickle.loads(pickle.dumps(own))):
        found = estimator.predict_proba(X_NEW)
        np.testing.assert_allclose(found, np.c_[1 - expected, expected], atol=1e-6)


@pytest.mark.slow
def test_works_in_a_pipeline_and_a_grid_search():
    pipeline = make_pipeline(FunctionTransformer(lambda x: 1e6 * x), classifier())
    assert is_classifier(pipeline)
    assert cross_val_score(pipeline, X, Y, cv=3, scoring="roc_auc").min() > 0.9
    grid = {"model": ["dummy", {"name": "svm", "c": 0.1}]}
    search = GridSearchCV(classifier(), grid, cv=2, scoring="balanced_accuracy").fit(X, Y)
    assert search.best_estimator_.decoder_.config["c"] == 0.1


@pytest.mark.slow
@pytest.mark.parametrize("labels", [("good", "bad"), (7, -1), (False, True)])
def test_takes_any_two_labels(labels):
    names = np.array(labels)
    own = classifier().fit(X, names[Y])
    assert own.classes_.tolist() == sorted(labels)
    assert own.score(X_NEW, names[Y_NEW]) > 0.85
    np.testing.assert_array_equal(
        own.predict(X_NEW), own.classes_[own.predict_proba(X_NEW).argmax(1)]
    )
    assert roc_auc_score(names[Y_NEW], own.decision_function(X_NEW)) > 0.9


def test_decides_by_the_decoders_threshold(fitted, monkeypatch):
    p = fitted.predict_proba(X_NEW)[:, 1]
    monkeypatch.setattr(Decoder, "threshold", float(np.quantile(p, 0.1)))
    assert fitted.predict(X_NEW).sum() == 54


def test_epochs_score_as_their_array_does_inside_cross_validation():
    epochs = make_epochs(60)
    y, folds = epochs.events[:, 2], {"cv": KFold(2), "scoring": "neg_log_loss"}
    np.testing.assert_allclose(
        cross_val_score(ErrpClassifier("svm"), epochs, y, **folds),
        cross_val_score(classifier("svm", tmin=-0.2), epochs.get_data(), y, **folds),
    )


def test_epochs_give_only_their_eeg_and_are_matched_by_name():
    epochs = make_epochs(60, (*CHANNELS, "EOG", "Oz")).set_channel_types({"Oz": "ecg"})
    own = ErrpClassifier("windowed_means").fit(epochs, epochs.events[:, 2])
    assert own.decoder_.spec.channels == CHANNELS
    reordered = epochs.copy().reorder_channels(list(CHANNELS[::-1]))
    np.testing.assert_array_equal(own.predict_proba(reordered), own.predict_proba(epochs))
    with pytest.raises(ErrpnetError, match="lacks the training channels Cz"):
        own.predict(epochs.copy().drop_channels("Cz"))
    with pytest.raises(ErrpnetError, match="starts at -0.1 s"):
        own.predict(epochs.copy().shift_time(0.1))
    with pytest.raises(ErrpnetError, match="differ in channels or times"):
        own.predict([epochs, reordered])
    with pytest.raises(ErrpnetError, match="no EEG channel"):
        own.predict(epochs.copy().pick(["EOG"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "x", "y", "message"),
    [
        ({"sfreq": None}, X, Y, "Set sfreq"),
        ({"sfreq": -1}, X, Y, "sfreq=-1"),
        ({"seed": None}, X, Y, "seed=None"),
        ({"channels": ["Cz"]}, X, Y, "1 names, and X has 8"),
        ({"channels": ["CZ", *CHANNELS[1:]]}, X, Y, "Two channels are called Cz"),
        ({"model": "svn"}, X, Y, "no model=svn"),
        ({"model": "svm", "channels": None}, X, Y, "needs the channels FCz, Cz"),
        ({}, X[:, 0], Y, r"shape \(120, 80\)"),
        ({}, [X[0], X[1, :3]], Y[:2], "not this list\\."),
        ({}, np.where(np.arange(120)[:, None, None] == 4, np.nan, X), Y, "in trials 4\\."),
        ({}, X, Y[1:], "each of the 120"),
        ({}, X, np.where(Y, np.nan, 0), "each of the 120"),
        ({}, X, np.arange(120) % 3, "it has 3"),
        ({}, X, 0 * Y, "it has 1"),
        ({}, X, np.arange(120) == 0, "needs 2 of each"),
    ],
)
def test_refuses_what_it_cannot_train_on(settings, x, y, message):
    with pytest.raises(ErrpnetError, match=message):
        classifier(**settings).fit(x, y)


def test_refuses_to_score_other_shapes_or_units(fitted):
    with pytest.raises(NotFittedError):
        pickle.loads(pickle.dumps(classifier())).predict(X)
    with pytest.raises(ErrpnetError, match="8 channels of 79 samples"):
        fitted.predict(X[..., 1:])
    with pytest.raises(ErrpnetError, match="another unit"):
        fitted.predict(1e6 * X)


@pytest.mark.slow
@pytest.mark.parametrize("epochs", [False, True])
def test_runs_inside_a_moabb_evaluation(epochs, tmp_path, monkeypatch):
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))  # MOABB writes to MNE's config
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        pytest.importorskip("moabb")
        from moabb.datasets.fake import FakeDataset
        from moabb.evaluations import CrossSessionEvaluation
        from moabb.paradigms import P300

        dataset = FakeDataset(
            ["Target", "NonTarget"], n_sessions=2, n_runs=1, n_subjects=1, paradigm="p300", seed=0
        )
        paradigm = P300(tmax=0.8)
        evaluation = CrossSessionEvaluation(
            paradigm, [dataset], hdf5_path=str(tmp_path), overwrite=True, return_epochs=epochs
        )
        own = ErrpClassifier("tangent_space", sfreq=None if epochs else 128)
        results = evaluation.process({"errpnet": make_pipeline(own)})
        x, y, meta = paradigm.get_data(dataset)
    assert len(results) == 2
    for session, score in zip(results["session"], results["score"], strict=True):
        test = (meta["session"] == session).to_numpy()
        direct = ErrpClassifier("tangent_space", sfreq=128).fit(x[~test], y[~test])
        assert score == pytest.approx(roc_auc_score(y[test], direct.decision_function(x[test])))
