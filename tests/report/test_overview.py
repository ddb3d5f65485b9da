"""A training report's first screen, and the terminal's table, from 1 to 500 subjects."""

import re
from itertools import combinations
from math import nan
from pathlib import Path

import numpy as np
import pytest

from errpnet.cli.scores import print_scores
from errpnet.cli.terminal import show_notes
from errpnet.messages import notify
from errpnet.report.above_chance import above_chance
from errpnet.report.notes import like_notes
from errpnet.report.overview import run_overview
from errpnet.report.page import Section, write_report
from errpnet.report.subject_scores import scores_plot
from errpnet.stats.metrics import METRICS

AUC = METRICS["auc"]


def entry(auc, half=0.1, **keys):
    counts = {"n_trials": 100, "n_errors": 30}
    return keys | counts | {"auc": auc, "intervals": {"auc": [auc - half, auc + half]}}


def made(count, name="S{:02}", **more):
    """Subjects whose AUCs rise evenly from 0.45 to 0.85."""
    aucs = np.linspace(0.45, 0.85, count)
    subjects = [entry(auc, subject=name.format(index)) for index, auc in enumerate(aucs)]
    levels = {"subjects": subjects, "sessions": subjects}
    levels["folds"] = [one | {"fold": fold} for one in subjects for fold in range(2)]
    return levels | {"mean": entry(0.65, 0.02), "simulated": False} | more


def chance(subject, p, permutations=99):
    return {"subject": subject, "permutations": permutations, "auc": {"p": p, "mean": 0.5}}


def test_above_chance_goes_by_the_interval_and_leaves_out_who_has_none():
    metrics = made(5)  # the lower ends are 0.35, 0.45, 0.55, 0.65 and 0.75
    metrics["subjects"][4]["intervals"]["auc"] = [nan, nan]
    found = above_chance(metrics, "auc")
    assert found.verdicts == {"S00": False, "S01": False, "S02": True, "S03": True}
    assert found.by_luck == pytest.approx(4 * 0.025)
    assert "2 of 4 subjects, by a 95% interval" in str(found) and "1 more subject" in str(found)


def test_a_permutation_test_comes_first_if_it_has_shuffles_enough():
    levels = [chance("S00", 0.01), chance("S01", 0.05), chance("S02", 0.05, permutations=19)]
    found = above_chance(made(3, chance=levels), "auc")
    assert found.verdicts == {"S00": True, "S01": False, "S02": True}
    assert found.by_luck == pytest.approx(0.04 + 0.04 + 0.025)  # 4 of 100 ranks are below 0.05
    assert "permutation p" in found.rule and "without one" in found.rule


def test_the_first_screen_gathers_every_worry_and_folds_those_that_do_not_fit():
    controls = {"warnings": ["The eyes come near."], "mean": [{"control": "eyes", "auc": 0.71}]}
    notes = ["S01: Leak: the windows overlap.", "S01: No 1 Hz high-pass."]
    metrics = made(5, caveats=["It peeked."], controls=controls, notes=notes, left_out={"join": 9})
    metrics["mean"] = entry(0.55)
    metrics["subjects"][1]["n_errors"] = 4
    sections = [Section("Learned", worries=[f"Blinks {index}. " * 20 for index in range(9)])]
    overview = run_overview(metrics, "auc", AUC, sections)

    assert [answer.value for answer in overview.answers] == ["0.550", "0.45 to 0.65", "3 of 5"]
    assert overview.worries[:3] == [notes[0], "It peeked.", "The eyes come near."]
    assert "includes chance" in overview.worries[3] and "the eyes alone 0.71" in overview.remark
    assert overview.worries[-2].endswith(": S01.") and "9 of 109 events" in overview.worries[-1]
    write_report(Path(), "Title", "", sections, notes, overview=overview)
    shown, folded = Path("report.html").read_text("utf-8").split("<details", 1)
    assert "It peeked." in shown and "Blinks 8" not in shown and "Blinks 8" in folded
    assert " open" not in folded and "high-pass" in folded


def test_a_sound_run_has_no_worry_and_a_missing_interval_its_reason(capsys):
    assert run_overview(made(5), "auc", AUC, []).worries == []
    metrics = made(1, interval_notes=["Too few errors."])
    metrics["mean"] = metrics["subjects"][0] = entry(0.7, nan, subject="S00")
    _, sure, above = run_overview(metrics, "auc", AUC, []).answers
    assert (sure.value, sure.text, above.value) == ("No interval", "Too few errors.", "Not known")
    print_scores(metrics)
    assert "Too few errors." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("count", "name"),
    [(1, "S{}"), (8, "S{:02}"), (7, "WMW{:02}"), (20, "S{}"), (30, "a-long-study_participant-{}")]
    + [(count, "S{}") for count in (31, 40, 100, 500)],
)
def test_no_two_labels_of_the_score_plot_meet(count, name):
    figure = scores_plot(made(count, name), "auc", AUC).figure
    figure.draw_without_rendering()
    labels = figure.axes[0].get_xticklabels()
    assert len({label.get_text() for label in labels}) == len(labels) > 2
    assert not any(
        a.overlaps(b) for a, b in combinations([t.get_window_extent() for t in labels], 2)
    )


def test_many_subjects_are_ranked_and_those_above_chance_stand_out():
    metrics = made(95)
    bars, dots = scores_plot(metrics, "auc", AUC).figure.axes[0].collections
    aucs = np.linspace(0.85, 0.45, 95)
    np.testing.assert_allclose(dots.get_offsets(), np.c_[1:96, aucs])
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], np.c_[aucs - 0.1, aucs + 0.1])
    colours = dots.get_facecolors()
    np.testing.assert_array_equal((colours == colours[0]).all(axis=1), aucs > 0.6)


def test_the_terminal_shows_the_best_and_the_worst_of_many_subjects(capsys):
    print_scores(made(95))
    printed = capsys.readouterr().out
    assert re.findall(r"S(\d+)", printed) == ["94", "93", "92", "91", "03", "02", "01", "00"]
    assert "(87 more)" in printed and "Mean" in printed and len(printed.splitlines()) < 20


def test_a_note_for_each_of_many_subjects_is_shown_for_a_few(capsys):
    with show_notes():
        for index in range(95):
            notify(f"Not scored: it holds {index} errors.", f"S{index}", always=True)
        notify("Flat channels: Cz.", "S94")
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 10 and "Flat" in lines[8] and lines[9].endswith("S28 and 66 more.")


def test_notes_are_grouped_by_what_they_say():
    counts = ["S1: Not scored: it holds 1 error.", "S2, S3: Not scored: it holds 2 errors."]
    flat = [
        "a.fif: Flat channels: Cz. They are kept.",
        "b.fif: Flat channels: C3, C4. They are kept.",
    ]
    leaks = ["Leak: the windows overlap.", "Leak: trials are copies."]
    assert like_notes([*counts, *flat, *leaks]) == [counts, flat, leaks[:1], leaks[1:]]
