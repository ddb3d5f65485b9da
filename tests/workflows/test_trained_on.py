"""``predict`` and ``detect`` say when they score trials that the checkpoint was trained on."""

import json
import pickle
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning import Trainer
from sklearn.metrics import roc_auc_score
from torch.utils.data import DataLoader

import errpnet
from errpnet.data.reader import read_file
from errpnet.messages import collect_notes
from tests.helpers import CHANNELS, make_epochs, make_raw

pytestmark = pytest.mark.slow
EVENTS = {"error": "bad", "correct": "good"}
QUICK = ("model=windowed_means", "data.error=bad", "data.correct=good", "trainer.workers=1")


def fit(data, **preprocess):
    trials = errpnet.load_trials(data, preprocess=preprocess, **EVENTS)
    return errpnet.fit(trials, "windowed_means")


def marks(checkpoint, data, **events):
    """The column ``trained_on``, which is absent where no trial was trained on."""
    table = errpnet.predict(checkpoint, data, **events)
    return table["trained_on"].tolist() if "trained_on" in table else None


def metrics_of(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def test_predict_on_the_training_file_says_so_and_scores_the_other_trials(cli):
    old, new = make_epochs(120), make_epochs(80, seed=1)
    old.save("old-epo.fif")
    Path("moved").mkdir()
    new.save("moved/old-epo.fif")
    mne.concatenate_epochs([old, new], verbose="error").save("joined-epo.fif")
    cli("train", "data.path=old-epo.fif", *QUICK, "cv.folds=2", "report=false", "checkpoint_dir=m")
    checkpoint = f"checkpoint={next(Path('m').glob('*.ckpt'))}"

    printed = cli("predict", checkpoint, "data.path=old-epo.fif", "out=own")
    assert printed.count("trained on 120 of these 120 trials") == 1
    assert metrics_of("own")["mean"]["auc"] > 0.99
    assert metrics_of("own")["trained_on"] == {"n_trials": 120, "of": 120, "unseen": None}

    printed = cli("predict", checkpoint, "data.path=joined-epo.fif", "out=some")
    table, metrics = pd.read_csv("some/predictions.csv"), metrics_of("some")
    auc = roc_auc_score(table["label"][120:], table["p_error"][120:])
    assert "trained on 120 of these 200 trials" in printed
    assert "trained on 120 of these 200 trials" in metrics["notes"][-1]
    assert table["trained_on"].tolist() == [1] * 120 + [0] * 80
    assert metrics["trained_on"]["unseen"]["mean"]["auc"] == pytest.approx(auc)
    assert f"80 other labelled trials, ROC AUC is {auc:.3f}" in printed

    printed = cli("predict", checkpoint, "data.path=moved/old-epo.fif", "out=new")
    assert "trained" not in printed + Path("new/metrics.json").read_text()


def test_a_cropped_rounded_copy_with_other_events_and_order_of_channels_is_known():
    raw = make_raw(sfreq=250.0)
    checkpoint = fit(raw, resample=100, reference="average")
    copy = raw.copy().crop(20.004, 100).reorder_channels(list(CHANNELS[::-1]))
    copy.apply_function(lambda x: np.round(x, 7))
    copy.annotations.rename({"bad": "feedback", "good": "feedback"})

    with collect_notes() as notes:
        assert marks(checkpoint, copy, events="feedback") == [1] * 40
    assert any("trained on 40 of these 40 trials" in line for line in notes.lines())
    copy.annotations.onset += 0.2
    assert marks(checkpoint, copy, events="feedback") is None


def test_trials_are_known_before_their_cleaning_and_without_their_margin():
    raw = make_raw()
    settings = {"cleaning": {"bad_channels": True}, "reference": "average"}
    trials = errpnet.load_trials(raw, preprocess=settings, model="crest", **EVENTS)
    checkpoint = errpnet.fit(trials[:40], "windowed_means")
    assert trials.margin and marks(checkpoint, raw) == [1] * 40 + [0] * 20


def test_another_seed_of_the_simulator_is_new_data():
    data = {"name": "simulated", "n_subjects": 1, "n_sessions": 1, "n_runs": 1, "erp": 500}
    data |= {"channels": "biosemi16", "sfreq": 128}
    checkpoint = errpnet.fit(errpnet.load_trials(data), "windowed_means")
    assert all(marks(checkpoint, data)) and marks(checkpoint, data | {"seed": 7}) is None


def test_a_fine_tuned_checkpoint_knows_the_trials_of_its_source_on_other_channels():
    source, own = make_epochs(seed=1), make_epochs(seed=2).drop_channels(CHANNELS[-1])
    fit(source, reference="average").save("source.ckpt")
    trials = errpnet.load_trials(own, preprocess={"reference": "average"}, **EVENTS)
    errpnet.cross_validate(
        trials, cv={"folds": 2}, transfer={"checkpoint": "source.ckpt"}, out="r", checkpoint_dir="m"
    )
    tuned = next(Path("m").glob("*.ckpt"))
    assert marks(tuned, source) == marks(tuned, own) == [1] * 60
    assert marks(tuned, make_epochs(seed=3)) is None


@pytest.mark.parametrize(
    ("setting", "count"),
    [("cv.folds=2", 60), ("transfer.others=true", 180), ("cv=cross_subject", 180)],
)
def test_other_subjects_count_only_where_they_were_trained_on(cli, setting, count):
    Path("data").mkdir()
    for seed in (1, 2, 3):
        make_epochs(seed=seed).save(f"data/S0{seed}-epo.fif")
    cli("train", "data.path=data", *QUICK, setting, "report=false", "checkpoint_dir=m")
    assert sum(marks(min(Path("m").glob("*.ckpt")), "data")) == count


@pytest.mark.filterwarnings("ignore::pytorch_lightning.utilities.warnings.PossibleUserWarning")
@pytest.mark.parametrize(("model", "count"), [("tangent_net", 40), ("windowed_means", 20)])
def test_a_users_trainer_adds_the_trials_that_it_learns_from(model, count):
    epochs = make_epochs()
    trials = errpnet.load_trials(epochs, **EVENTS)
    decoder = errpnet.build_decoder(model, trials[:20])
    trainer = Trainer(max_epochs=2, logger=False, enable_checkpointing=False, accelerator="cpu")
    trainer.fit(decoder, *(DataLoader(t.to_dataset(), 16) for t in (trials[10:40], trials[40:])))
    trainer.save_checkpoint("trainer.ckpt")
    errpnet.Decoder.load_from_checkpoint("trainer.ckpt").save("again.ckpt")
    assert marks("again.ckpt", epochs) == [1] * count + [0] * (60 - count)


def test_a_checkpoint_or_pickle_without_fingerprints_scores_alike_and_claims_nothing():
    epochs = make_epochs()
    checkpoint = fit(epochs)
    expected = errpnet.predict(pickle.loads(pickle.dumps(checkpoint)), epochs)
    checkpoint.save("new.ckpt")
    content = torch.load("new.ckpt", weights_only=True)
    del content["fingerprints"], checkpoint.decoder.trial_fingerprints
    torch.save(content, "old.ckpt")

    for old in ("old.ckpt", pickle.loads(pickle.dumps(checkpoint))):
        table = errpnet.predict(old, epochs)
        pd.testing.assert_frame_equal(table, expected.drop(columns="trained_on"))


def test_detect_counts_the_trials_of_a_detector_and_scores_the_other_recordings(cli):
    Path("data").mkdir()
    Path("new").mkdir()
    make_raw().save("data/S01_raw.fif")
    detector = ("online=default", "preprocess.causal=true", "cv.shuffle=false", "cv.folds=3")
    cli("train", "data.path=data", *QUICK, *detector, "report=false", "checkpoint_dir=m")
    make_raw(40, seed=1).save("new/S01_raw.fif")
    make_raw(40, seed=1).save("data/S02_raw.fif")

    printed = cli("detect", "checkpoint=m/S01.ckpt", "data.path=new", "out=fresh")
    assert "trained" not in printed + Path("fresh/metrics.json").read_text()

    printed = cli("detect", "checkpoint=m/S01.ckpt", "data.path=data", "out=both")
    text = "trained on 59 of these 100 trials"  # the filters had not settled for the first
    assert text in printed and text in Path("both/report.html").read_text()
    unseen = metrics_of("both")["trained_on"]["unseen"]["mean"]
    assert unseen["confusion"] == metrics_of("fresh")["mean"]["confusion"]


@pytest.mark.parametrize("words", [(), ("data.events=[bad,good]",)])
def test_detect_counts_the_trials_of_an_ordinary_checkpoint(cli, words):
    raw = make_raw()
    fit(raw.copy().crop(0, 60), causal=True).save("model.ckpt")
    raw.save("whole_raw.fif")
    printed = cli("detect", "checkpoint=model.ckpt", "data.path=whole_raw.fif", *words)
    assert printed.count("trained on 30 of these 60 trials") == 1


def test_detect_opens_a_recording_once(cli, monkeypatch):
    raw = make_raw()
    fit(raw, causal=True).save("model.ckpt")
    raw.save("whole_raw.fif")
    calls = []
    monkeypatch.setattr(
        "errpnet.data.files.read_file", lambda *a, **k: calls.append(a) or read_file(*a, **k)
    )
    printed = cli("detect", "checkpoint=model.ckpt", "data.path=whole_raw.fif", "data.events=bad")
    assert "trained on" in printed and len(calls) == 1
