import itertools
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from statsmodels.stats.multitest import multipletests

import errpnet
from errpnet import ErrpnetError
from errpnet.evaluation.results import Results, prediction_rows, write_config, write_results
from errpnet.stats.aggregate import score_levels
from errpnet.training.splits import CVSettings, make_folds
from tests.helpers import SMALL

pytestmark = pytest.mark.slow


def made_run(model, skill, subjects=7, seed=0, cv=None, **metrics):
    """A run on errpnet's own folds, whose scores are ``skill`` times the label plus noise."""
    cv = {"name": "within_subject", "folds": 3} | (cv or {})
    meta = pd.DataFrame(
        {"subject": f"{s:02}", "session": str(t // 30), "trial": t % 30}
        for s in range(subjects)
        for t in range(60)
    ).assign(run="1", event="", code="")
    y, rng = (
        (np.arange(len(meta)) % 3 == 0).astype(int),
        np.random.default_rng(list(model.encode())),
    )
    rows = []
    for fold in make_folds(meta, y, CVSettings(**cv), seed, quiet=True, pretrained=True):
        p = expit(skill * (y[fold.test] - 0.5) + rng.standard_normal(len(fold.test)))
        rows.append(prediction_rows(meta.iloc[fold.test], y[fold.test], p, fold.repeat, fold.fold))
    predictions = pd.concat(rows, ignore_index=True)
    about = {"model": model, "cv": cv["name"], "simulated": False, "fit_seconds": 1.0} | metrics
    config = {"model": {"name": model, "skill": skill}, "cv": cv, "seed": seed}
    return Results(predictions, about | score_levels(predictions, cv["name"]), config=config)


def saved(run, folder):
    folder.mkdir(parents=True)
    write_config(folder, run.config)
    write_results(folder, run)
    return folder


def fold_aucs(run):
    folds = run.predictions.groupby(["subject", "repeat", "fold"])
    return folds.apply(lambda rows: roc_auc_score(rows["label"].astype(int), rows["p_error"]))


@pytest.fixture(scope="module")
def runs():
    return [made_run("poor", 0.5), made_run("good", 3), made_run("also_poor", 0.5)]


def test_every_test_is_scipys_on_scores_recomputed_from_the_predictions(runs):
    comparison = errpnet.compare(runs, correction="none")
    assert comparison.scores["run"][0] == "good"
    assert comparison.across["significant"].tolist() == [True, True, False]
    aucs = {run.metrics["model"]: fold_aucs(run) for run in runs}
    for row in comparison.across.itertuples():
        d = (aucs[row.run] - aucs[row.against]).groupby("subject").mean().round(12)
        flips = stats.permutation_test([d], lambda x: x.sum().round(9), permutation_type="samples")
        expected = d.mean(), stats.ttest_1samp(d, 0).pvalue, stats.wilcoxon(d).pvalue, flips.pvalue
        assert (row.difference, row.p_t, row.p_wilcoxon, row.p_adjusted) == pytest.approx(expected)
    for row in comparison.within.itertuples():
        d = (aucs[row.run] - aucs[row.against])[row.subject]
        assert row.t == pytest.approx(d.mean() / np.sqrt((1 / 3 + 1 / 2) * d.var()))


@pytest.mark.parametrize(
    ("cv", "factor"), [({"repeats": 2}, 1 / 6 + 1 / 2), ({"repeats": 4, "holdout": 0.2}, 1 / 2)]
)
def test_a_lone_subject_is_decided_by_the_corrected_test(cv, factor):
    a, b = made_run("a", 3, 1, cv=cv), made_run("b", 0, 1, cv=cv)
    comparison, d = errpnet.compare([a, b]), fold_aucs(a) - fold_aucs(b)
    p = 2 * stats.t.sf(d.mean() / np.sqrt(factor * d.var()), len(d) - 1)
    assert comparison.across["p_adjusted"][0] == pytest.approx(p)
    assert "nothing about other people" in comparison.notes[0]


@pytest.mark.parametrize(
    "cv", [{"name": "cross_subject"}, {"holdout": 0.3, "shuffle": False}, {"name": "calibration"}]
)
def test_testing_the_same_trials_again_gives_no_test_within_a_subject(cv):
    cv = cv | {"repeats": 3, "sizes": [10, 20]}
    comparison = errpnet.compare([made_run("a", 3, 2, cv=cv), made_run("b", 0, 2, cv=cv)])
    assert comparison.within["p"].isna().all()
    assert comparison.subjects["standard_error"].isna().all()
    assert any("cannot give a p below 0.5" in note for note in comparison.notes)


def test_calibration_runs_are_compared_at_each_size_that_both_have(cli, tmp_path):
    a = made_run("pretrained", 3, cv={"name": "calibration", "sizes": [0, 10, 30]})
    b = made_run("fresh", 0, cv={"name": "calibration", "sizes": [10, 30]})
    printed = cli(
        "compare", f"runs=[{saved(a, tmp_path / 'a')},{saved(b, tmp_path / 'b')}]", "out=c"
    )
    assert "left out of all: 0 (00, 01" in printed and "Training trials" in printed
    d = (fold_aucs(a) - fold_aucs(b)).dropna()
    sizes = pd.read_csv("c/sizes.csv", index_col="size")
    assert sizes["difference"].to_dict() == pytest.approx(d.groupby("fold").mean().to_dict())
    assert sizes["significant"].all()
    assert pd.read_csv("c/across.csv")["difference"][0] == pytest.approx(d.mean())
    assert (tmp_path / "c/figures/sizes.svg").is_file()
    with pytest.raises(ErrpnetError, match="test=tang shuffles folds"):
        errpnet.compare([a, b], test="tang")
    with pytest.raises(ErrpnetError, match="tested in only one"):
        errpnet.compare([a, made_run("b", 0, cv={"name": "calibration", "sizes": [10]})])


def test_caveats_stand_wherever_scores_do(cli, tmp_path):
    saved(made_run("aligned", 2, 2, caveats=["It peeked."], simulated=True), tmp_path / "all/a")
    saved(made_run("<plain>", 1, 2, simulated=True), tmp_path / "all/b")
    (tmp_path / "all/unfinished").mkdir()
    printed = cli("compare", "runs=all", "out=c")
    assert "aligned [1] has the highest" in printed and "Left out" in printed
    files = [file for file in (tmp_path / "c").rglob("*.*") if file.suffix != ".pdf"]
    assert {file.suffix for file in files} == {".html", ".csv", ".svg", ".tex"}
    for text in (printed, *(file.read_text() for file in files)):
        assert "It peeked." in text and "The data is simulated." in text
    assert "<plain>" not in (tmp_path / "c/report.html").read_text()
    assert "It peeked." in repr(errpnet.compare("all"))


def test_bonferronis_correction_is_that_of_statsmodels(runs):
    comparison = errpnet.compare(runs, test="t", correction="bonferroni")
    for table, raw in ((comparison.across, "p_t"), (comparison.within, "p")):
        expected = multipletests(table[raw], method="bonferroni")[1]
        np.testing.assert_allclose(table["p_adjusted"], expected)
    few = [made_run(name, 1, 6) for name in "abc"]
    note = errpnet.compare(few, correction="bonferroni").notes[0]
    assert "Bonferroni's correction for 3 pairs" in note and "below 0.094" in note


def test_the_standard_error_is_scipys_over_a_subjects_or_a_sessions_folds():
    cv = {"name": "within_session", "repeats": 2}
    a, b = made_run("a", 2, 2, cv=cv), made_run("b", 1, 2, cv=cv)
    comparison = errpnet.compare([a, b])
    folds = b.predictions.groupby(["subject", "session", "repeat", "fold"])
    aucs = folds.apply(lambda rows: roc_auc_score(rows["label"].astype(int), rows["p_error"]))
    for level, keys, count in (
        ("subjects", ["subject"], 12),
        ("sessions", ["subject", "session"], 6),
    ):
        table = getattr(comparison, level).query("run == 'b'")
        np.testing.assert_allclose(table["standard_error"], aucs.groupby(keys).apply(stats.sem))
        assert set(table["n_splits"]) == {count}
        intervals = [entry["intervals"]["auc"] for entry in b.metrics[level]]
        np.testing.assert_array_equal(table[["low", "high"]], intervals)


def test_the_standard_error_is_printed_and_said_to_be_no_test(cli, runs, tmp_path):
    saved(runs[0], tmp_path / "all/a"), saved(runs[1], tmp_path / "all/b")
    printed = cli("compare", "runs=all", "error_bars=standard_error", "out=c")
    aucs = fold_aucs(runs[0])["03"]
    for text in (printed, (tmp_path / "c/report.html").read_text()):
        assert f"{aucs.mean():.3f} ± {aucs.sem():.3f}" in text and "is no test" in text
    assert "standard error over splits" in (tmp_path / "c/figures/subjects.svg").read_text()


def test_a_baseline_is_a_name_or_a_further_run(runs):
    for baseline, others in (("poor", runs), (runs[0], runs[1:])):
        across = errpnet.compare(others, baseline).across
        assert across["run"].tolist() == ["good", "also_poor"]
        assert set(across["against"]) == {"poor"}


def test_runs_of_one_model_are_named_by_their_settings_and_use_their_headline():
    comparison = errpnet.compare([made_run("m", skill, 2, headline="mcc") for skill in (1, 4)])
    assert comparison.metric == "mcc"
    assert comparison.scores["run"].tolist() == ["m skill=4", "m skill=1"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, r"other folds. They differ in seed \(0 and 1\)"),
        ({"cv": {"name": "within_session"}}, "other folds. They differ in cv.name"),
        ({"subjects": 3}, "only one of them has the subjects 02"),
        ({"cv": {"balance": True}}, "40 trials are tested in only one"),
        ({"online": True}, "b scores a detector"),
    ],
)
def test_refuses_runs_on_other_folds(change, message):
    with pytest.raises(ErrpnetError, match=message):
        errpnet.compare([made_run("a", 1, 2), made_run("b", 1, **{"subjects": 2} | change)])


def test_refuses_runs_with_other_labels(runs):
    swapped = runs[1].predictions.assign(label=lambda rows: 1 - rows["label"])
    with pytest.raises(ErrpnetError, match="420 trials have other labels"):
        errpnet.compare([runs[0], replace(runs[1], predictions=swapped)])


def test_bad_input_gets_one_line_and_leaves_no_folder(cli, runs, tmp_path):
    saved(runs[0], tmp_path / "a"), saved(runs[1], tmp_path / "b")
    (shutil.copytree(tmp_path / "a", tmp_path / "cut") / "metrics.json").write_text('{"form')
    for words, message in {
        "": "two runs or more, and got 0",
        "runs=[a,./a]": "twice",
        "runs=[a,nowhere]": "nowhere is not a finished run",
        "runs=[a,cut]": "cut is damaged",
        "runs=[a,b] baseline=c": "one of: poor, good",
        "runs=[a,b] error_bars=sd": "interval, standard_error, none",
        "runs=[a,b] test=anova": "sign_flip, t, wilcoxon, tang",
    }.items():
        assert message in cli("compare", *words.split(), "out=c2", status=1)
        assert not (tmp_path / "c2").exists()


def test_many_subjects_leave_the_terminal_and_the_open_page_short(cli, tmp_path):
    for name in "ab":
        saved(made_run(name, 1, 27), tmp_path / "all" / name)
    printed = cli("compare", "runs=all", "error_bars=standard_error", "out=c")
    assert len(printed.splitlines()) < 20 and "subjects.csv" in printed
    page = (tmp_path / "c/report.html").read_text()
    first_screen = page.partition('<details class="section">')[0]
    across = pd.read_csv("c/across.csv").iloc[0]
    assert page.count("<tr>") > 2 * 27 and "<tr>" not in first_screen
    assert f"<strong>{across['difference']:+.3f}</strong>" in first_screen
    assert f"higher in {across['n_higher']} of 27 subjects" in first_screen


def test_compares_what_train_wrote(cli):
    for model in ("dummy", "cca_qda"):
        cli("train", f"model={model}", *SMALL, "cv.folds=2", f"out=all/{model}")
    printed = cli("compare", "runs=all", "baseline=dummy", "out=c")
    assert "cca_qda has the highest ROC AUC" in printed and "simulated" in printed
    expected = errpnet.load_run("all/cca_qda").metrics["mean"]["auc"] - 0.5
    assert pd.read_csv("c/across.csv")["difference"][0] == pytest.approx(expected)


def test_subjects_that_trained_each_other_count_for_less():
    cv = {"name": "cross_subject"}
    a, b = made_run("a", 0.5, 10, cv=cv), made_run("b", 0, 10, cv=cv)
    row = errpnet.compare([a, b]).across.iloc[0]
    d = (fold_aucs(a) - fold_aucs(b)).to_numpy()
    textbook = stats.ttest_1samp(d, 0)
    assert 1.4 < (textbook.statistic / row["t"]) ** 2 < 2.1
    signs = np.array(list(itertools.product([1, -1], repeat=10)))
    flipped = abs(stats.ttest_1samp(signs * d, 0, axis=1).statistic)
    assert row["p_sign_flip"] == pytest.approx(np.mean(flipped >= row["t"]))
    assert row["p_wilcoxon"] > stats.wilcoxon(d).pvalue
