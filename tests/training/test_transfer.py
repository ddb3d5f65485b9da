"""Pretraining, fine-tuning, alignment and calibration, and what each may know of test trials."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyriemann.geometry.mean import mean_riemann

import errpnet
from errpnet import ErrpnetError
from errpnet.preprocess.alignment import fit_alignment
from errpnet.preprocess.channel_map import channel_map
from tests.helpers import CHANNELS, make_epochs, make_trials

CALIBRATION = {"name": "calibration", "sizes": [0, 12, 40]}
CONVNET = {"name": "convnet", "training": {"steps": 40}}


def subjects(count=3, n=80, gains=None, **effects):
    parts = [make_trials(n, seed=seed, **effects) for seed in range(count)]
    meta = pd.concat([p.meta.assign(subject=f"S{i}") for i, p in enumerate(parts)])
    x = [p.x if gains is None else gains[i][:, None] * p.x for i, p in enumerate(parts)]
    y = np.concatenate([part.y for part in parts])
    return replace(parts[0], x=np.concatenate(x), y=y, meta=meta.reset_index(drop=True))


def curve(results):
    return {point["size"]: point["auc"] for point in results.metrics["learning_curve"]}


@pytest.mark.slow
def test_other_subjects_shorten_a_calibration_and_are_declared():
    trials = subjects(erp=0.5, power=0)
    alone = errpnet.cross_validate(trials, "toeplitz_lda", CALIBRATION)
    helped = errpnet.cross_validate(trials, "toeplitz_lda", CALIBRATION, transfer={"others": True})

    assert list(curve(alone)) == [12, 40] and list(curve(helped)) == [0, 12, 40]
    assert curve(helped)[12] > curve(alone)[12] + 0.05
    assert alone.metrics["caveats"] == [] and "other subjects" in repr(helped)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "cv", "transfer"),
    [
        ("toeplitz_lda", "calibration", {"others": True}),
        (CONVNET, "calibration", {"others": True, "align": "euclidean"}),
        ("toeplitz_lda", "cross_subject", {"align": "riemann"}),
        ({"name": "fusion", "members": {"network": None}}, "cross_subject", {}),
    ],
)
def test_a_score_owes_nothing_to_other_test_trials_or_to_test_labels(model, cv, transfer):
    trials, cv = subjects(2, 50), {"name": cv} | ({"sizes": [20]} if cv == "calibration" else {})
    x, y = trials.x.copy(), trials.y.copy()
    x[20:49] *= np.linspace(0.2, 5, len(CHANNELS))[:, None]
    y[20:50] = 1 - y[20:50]
    scores = [
        errpnet.cross_validate(data, model, cv, transfer=transfer)
        .predictions.query("subject == 'S0' and trial == 49")["p_error"]
        .item()
        for data in (trials, replace(trials, x=x, y=y))
    ]
    assert scores[0] == pytest.approx(scores[1], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["euclidean", "riemann"])
def test_causal_alignment_uses_earlier_trials_only_and_says_so(method):
    trials = subjects(2, 40)
    x = trials.x.copy()
    x[20, 2] *= 30
    transfer = {"align": method, "align_on": "earlier"}
    before, after = (
        errpnet.cross_validate(data, "toeplitz_lda", "cross_subject", transfer=transfer)
        for data in (trials, replace(trials, x=x))
    )
    moved = (before.predictions["p_error"] != after.predictions["p_error"]).to_numpy()[:40]

    assert not moved[:20].any() and moved[21:].all()
    assert "Causal alignment" in repr(before)


@pytest.mark.slow
def test_alignment_mends_a_subject_whose_channels_have_other_gains():
    gains = np.random.default_rng(0).lognormal(0, 1.2, (3, len(CHANNELS))).astype(np.float32)
    trials = subjects(gains=gains, erp=0.35, power=0)
    plain, aligned = (
        errpnet.cross_validate(trials, "toeplitz_lda", "cross_subject", transfer=transfer).metrics
        for transfer in ({}, {"align": "euclidean", "align_on": "all"})
    )
    assert aligned["mean"]["auc"] > plain["mean"]["auc"] + 0.03
    assert "No live system" in aligned["caveats"][0]


def test_recentring_is_pyriemanns():
    trials = make_trials(20)
    x = trials.x.astype(float) - trials.x.mean(-1, keepdims=True)
    cov = x @ x.mT / x.shape[-1]
    cov = 0.9 * cov + 0.1 * np.trace(cov, axis1=1, axis2=2)[:, None, None] * np.eye(8) / 8
    matrix = fit_alignment(trials, "riemann")[0].arrays["matrix"] / 1e-5
    np.testing.assert_allclose(
        matrix @ mean_riemann(1e10 * cov) @ matrix / 1e10, np.eye(8), atol=0.02
    )


def test_an_absent_channel_is_interpolated_from_its_neighbours():
    matrix = channel_map(["Fz", "FC1", "FC2", "Cz", "Pz", "O1"], ["Fz", "FCz"], {})
    assert matrix[0].tolist() == [1, 0, 0, 0, 0, 0]
    assert matrix[1].sum() == pytest.approx(1) and matrix[1, :4].min() > abs(matrix[1, 4:]).max()
    with pytest.raises(ErrpnetError, match="E7, which cannot be interpolated"):
        channel_map(["Fz", "Cz", "Pz"], ["E7"], {})


@pytest.mark.slow
def test_fine_tuning_on_another_cap_gives_a_checkpoint_for_that_cap(cli, tmp_path):
    make_epochs(120).save("sub-old_epo.fif")
    cap = ["Pz", "Cz", "FC2", "FC1", "Fz", "C3"]
    for name, seed in (("sub-new_epo.fif", 1), ("later-epo.fif", 2)):
        make_epochs(60, seed=seed).reorder_channels(cap).save(name)
    common = ["data.error=bad", "data.correct=good", "trainer.workers=1"]
    short = ["model.training.steps=60", "cv.folds=2", "transfer.align=euclidean"]
    cli("train", "data.path=sub-old_epo.fif", *common, *short, "checkpoint_dir=old")

    printed = cli(
        *("train", "data.path=sub-new_epo.fif", *common, "transfer.checkpoint=old/old.ckpt"),
        *("model=dummy", "cv=calibration", "cv.sizes=[10,30]", "out=run", "checkpoint_dir=new"),
    )

    assert "Interpolated for the pretrained model" in printed and "Own trials" in printed
    for text in (printed, (tmp_path / "run/report.html").read_text()):
        assert "fine-tuned from a checkpoint" in text
    assert (tmp_path / "run/figures/learning_curve.svg").exists()
    assert curve(errpnet.load_run("run"))[10] > 0.85
    table = errpnet.predict("new/new.ckpt", "later-epo.fif")
    assert (table["decision"] == table["label"]).mean() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "cv", "transfer", "message"),
    [
        (1, "calibration", {"others": True}, "two subjects"),
        (2, "cross_subject", {"others": True}, "already trains"),
        (2, "cross_subject", {"align_on": "all"}, "needs transfer.align"),
        (2, "calibration", {"checkpoint": "absent.ckpt"}, "absent.ckpt is not a file"),
    ],
)
def test_a_transfer_that_cannot_work_is_refused(count, cv, transfer, message):
    with pytest.raises(ErrpnetError, match=message):
        errpnet.cross_validate(subjects(count, 60), "dummy", cv, transfer=transfer)


@pytest.mark.slow
def test_a_tuned_model_can_be_pretrained_on_the_others():
    sweep = {"space": {"model.window": [0.05, 0.1]}, "trials": 2}
    results = errpnet.cross_validate(
        subjects(2, 40), "windowed_means", 2, sweep=sweep, transfer={"others": True}
    )
    assert results.metrics["mean"]["auc"] > 0.7
