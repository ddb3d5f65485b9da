"""Each session's scalp map, and the ANOVA between sessions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.anova import AnovaRM

from errpnet.analysis.group import GroupAnalysis
from errpnet.config import compose, with_settings
from errpnet.messages import collect_notes
from errpnet.report.paper_analysis import paper_analysis_sections
from errpnet.report.sessions import session_sections
from errpnet.workflows.analysis import AnalyzeCommand
from tests.helpers import make_trials

pytestmark = pytest.mark.slow

CHANNELS = ("Pz", "Cz", "Fz", "FCz")
GAINS = np.array([-2.0, 6, 3, 10])  # microvolts, in a subject's first session
DEFAULTS = compose("analyze", ["ers=null", "connectivity=null", "resamples=40"])


def subject(sessions, seed=0, noise=1.0):
    """From 0.25 to 0.35 s, errors are higher by `GAINS` times the session's place."""
    trials = make_trials(8 * len(sessions), CHANNELS, sfreq=50.0, tmin=-0.2, tmax=0.6)
    y = np.tile([0, 1], 4 * len(sessions))
    size = y * np.repeat(np.arange(1, len(sessions) + 1), 8)
    x = size[:, None, None] * GAINS[:, None] * (abs(trials.times - 0.3) < 0.05)
    x += noise * np.random.default_rng(seed).standard_normal(x.shape)
    meta = trials.meta.assign(session=np.repeat([*sessions], 8))
    return replace(trials, x=(1e-6 * x).astype(np.float32), y=y, meta=meta)


def analysed(*subjects, window=(0.26, 0.32)):
    erp = {"baseline": None, "test_windows": [[0.26, 0.32]], "session_window": window}
    settings = AnalyzeCommand.parse(with_settings(DEFAULTS, {"erp": erp}, "analyze"))
    group = GroupAnalysis(settings, len(subjects))
    with collect_notes() as notes:
        for number, trials in enumerate(subjects):
            group.add(f"S{number}", trials)
        return group.tables(), group, " ".join(notes.lines())


def test_the_anova_is_that_of_statsmodels_on_the_trials_means():
    subjects = [subject("abc", seed) for seed in range(6)]
    tables, _, _ = analysed(*subjects)
    cells = pd.concat(
        one.meta.assign(subject=number, y=one.y, size=one.x[:, 1, 23:26].mean(1, dtype=float))
        for number, one in enumerate(subjects)
    )
    oracle = AnovaRM(cells, "size", "subject", ["y", "session"], aggregate_func="mean").fit()
    found = tables["session_anova"].query("channel == 'Cz'")
    assert list(found["effect"]) == ["class", "session", "class × session"]
    np.testing.assert_allclose(
        found[["f", "df_effect", "df_error"]], oracle.anova_table.iloc[:, :3], rtol=1e-4
    )

    config = compose("analyze", ["experiment=mayor_torres_2018"])
    (section,) = paper_analysis_sections(config, tables, simulated=True)
    beside = section.parts[1].rows.set_index("Finding").loc["Error against correct at Cz"]
    assert "6.55" in beside["Paper"]
    assert f"F(1, 5) = {found['f'].iloc[0]:.2f}" in beside["This run"]
    at_fcz = tables["session_anova"].iloc[2]
    assert f"F(2, 10) = {at_fcz.f:.2f}" in section.parts[1].rows.iloc[2, 2]


@pytest.mark.parametrize(("window", "share"), [((0.26, 0.32), 1), ((0.3, 0.42), 0.5)])
def test_each_sessions_map_has_its_own_difference_in_the_chosen_window(window, share):
    tables, group, _ = analysed(subject("ba", noise=0), window=window)
    (section,) = session_sections(tables, group.layout, group.left_out)
    *heads, _ = section.parts[0].figure.axes
    assert [head.get_title() for head in heads] == ["b\n1 subject", "a\n1 subject"]
    for place, head in enumerate(heads, 1):
        np.testing.assert_allclose(head.collections[0].get_array(), share * place * GAINS, 1e-5)
    assert "It needs two subjects or more" in section.parts[-1]


@pytest.mark.parametrize(
    ("sessions", "size", "note"),
    [
        (["abc", "abc", "abc", "ac"], (3, 3), "S3: Left out of the ANOVA"),
        (["ab", "ab", "abc"], (3, 2), "Too few subjects have the sessions c"),
        (["abc", "abd", "abe"], (3, 2), "Too few subjects have the sessions c, d, e"),
        (["ab", "cd", "ef"], (3, 2), "matched by their order"),
    ],
)
def test_the_anova_takes_the_fullest_table_and_names_what_is_left_out(sessions, size, note):
    tables, _, notes = analysed(*map(subject, sessions, range(4)))
    assert tuple(tables["session_anova"].loc[0, ["n_subjects", "n_sessions"]]) == size
    assert note in notes
    assert tables["session_maps"]["n_subjects"].iloc[0] == len(sessions)


def test_a_session_without_errors_is_one_that_the_subject_lacks():
    lacking = subject("ab", 2)
    lacking.y[:8] = 0
    tables, _, notes = analysed(subject("ab"), subject("ab", 1), lacking)
    assert tables["session_maps"].groupby("session")["n_subjects"].max().tolist() == [2, 3]
    assert tables["session_anova"]["n_subjects"].iloc[0] == 2
    assert "S2: Left out of the ANOVA between sessions" in notes


@pytest.mark.parametrize(
    ("sessions", "window", "made", "note"),
    [
        ("a", None, [], ""),
        ("ab", None, ["session_maps", "session_anova"], ""),
        ("a", (0.26, 0.32), ["session_maps"], "two subjects who share two sessions"),
        ("ab", (0.5, 0.7), [], "Set erp.session_window within it"),
    ],
)
def test_what_cannot_be_compared_is_left_out_with_the_reason(sessions, window, made, note):
    tables, _, notes = analysed(subject(sessions), subject(sessions, 1), window=window)
    assert [name for name in ("session_maps", "session_anova") if name in tables] == made
    assert note in notes if note else not notes
