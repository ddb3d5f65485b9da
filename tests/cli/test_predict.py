import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import errpnet
from tests.helpers import CHANNELS, make_epochs, make_raw


@pytest.fixture(autouse=True)
def _trained(_isolated):
    trials = errpnet.load_trials(make_epochs(100), error="bad", correct="good")
    errpnet.fit(trials, "toeplitz_lda").save("model.ckpt")


def predict(cli, recording, name, *words, status=0):
    recording.save(name)
    out = Path(name).stem
    printed = cli(
        "predict", "checkpoint=model.ckpt", f"data.path={name}", f"out={out}", *words, status=status
    )
    return printed if status else pd.read_csv(Path(out) / "predictions.csv")


@pytest.mark.slow
def test_labelled_trials_are_scored_whatever_the_order_of_the_channels(cli):
    table = predict(cli, make_epochs(seed=1), "a-epo.fif")
    turned = predict(cli, make_epochs(seed=1).reorder_channels(list(CHANNELS[::-1])), "b-epo.fif")

    np.testing.assert_array_equal(table["p_error"], turned["p_error"])
    assert table[["repeat", "fold"]].isna().all(axis=None) and table["label"].sum() == 18
    assert json.loads(Path("a-epo/metrics.json").read_text())["mean"]["auc"] > 0.9


@pytest.mark.slow
def test_continuous_data_without_labels(cli):
    raw = make_raw(seed=1)
    errors = raw.annotations.description == "bad"
    raw.annotations.rename({"bad": "feedback", "good": "feedback"})

    assert "data.events" in predict(cli, raw, "a_raw.fif", status=1)
    table = predict(cli, raw, "b_raw.fif", "data.events=feedback")

    assert table["label"].isna().all() and not Path("b_raw/metrics.json").exists()
    assert (table["decision"] == errors).mean() > 0.85


@pytest.mark.slow
def test_an_absent_channel_is_named(cli):
    printed = predict(cli, make_epochs().drop_channels(["FCz"]), "a-epo.fif", status=1)
    assert "a-epo.fif" in printed and "FCz" in printed and "Traceback" not in printed
    assert not Path("a-epo").exists()


@pytest.mark.slow
def test_the_example_checkpoint_gives_the_scores_that_it_was_released_with():
    example = Path(__file__).parents[2] / "checkpoints" / "simulated-example.ckpt"
    unseen_day = {"name": "simulated", "n_subjects": 1, "n_sessions": 3, "n_runs": 1}
    table = errpnet.predict(example, unseen_day).query("session == '3'")

    assert errpnet.load_checkpoint(example).simulated
    np.testing.assert_allclose(
        table["p_error"][:6], [0.620405, 0.230773, 0.353971, 0.35184, 0.216843, 0.305025], atol=1e-5
    )
