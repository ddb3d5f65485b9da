import numpy as np
import pandas as pd
import pytest
from mne.time_frequency import tfr_array_morlet
from statsmodels.stats.anova import AnovaRM

from errpnet.analysis.bootstrap import interval
from errpnet.analysis.erp import subject_erp
from errpnet.analysis.erp_tests import amplitude_tests
from errpnet.analysis.ers import ers_table, subject_ers
from errpnet.analysis.group import GroupAnalysis
from errpnet.analysis.layout import beside_the_eyes, front_to_back, scalp_layout
from errpnet.analysis.settings import GRAND_AVERAGE
from errpnet.config import compose
from errpnet.workflows.analysis import AnalyzeCommand
from tests.helpers import make_trials

SETTINGS = AnalyzeCommand.parse(compose("analyze", ["resamples=400"]))


def tables(n_subjects, **effects):
    group = GroupAnalysis(SETTINGS.changed(ers=None, connectivity=None), n_subjects)
    for seed in range(n_subjects):
        group.add(f"S{seed}", make_trials(tmin=-0.2, seed=seed, power=0, **effects))
    return group.tables()


@pytest.mark.slow
@pytest.mark.parametrize("n_subjects", [1, 7])
def test_the_planted_potential_is_found_where_and_when_it_is(n_subjects):
    found = tables(n_subjects, erp=4)
    peaks = found["peaks"].query("subject == @GRAND_AVERAGE and channel == 'FCz'")
    np.testing.assert_allclose(peaks["latency"], [0.24, 0.36], atol=0.021)
    np.testing.assert_allclose(peaks["microvolts"], [-38, 40], atol=6)
    best = found["fisher"].loc[found["fisher"]["fisher"].idxmax()]
    assert best.channel in ("FCz", "Cz") and 0.2 < best.time < 0.4
    clusters = found["clusters"].query("p <= 0.05").sort_values("start")
    assert list(clusters["sign"]) == ["−", "+"]
    assert set(clusters["subject"]) == {GRAND_AVERAGE if n_subjects > 1 else "S0"}
    assert (clusters["start"] < [0.24, 0.36]).all() and (clusters["stop"] > [0.24, 0.36]).all()


@pytest.mark.slow
def test_no_potential_gives_no_cluster():
    assert (tables(2, erp=0)["clusters"]["p"] > 0.05).all()


def test_the_amplitude_test_is_a_repeated_measures_anova():
    erps = [subject_erp(str(n), make_trials(40, tmin=-0.2, seed=n), SETTINGS) for n in range(5)]
    inside = (erps[0].times > 0.195) & (erps[0].times < 0.295)
    cells = pd.DataFrame(
        {"subject": erp.subject, "y": y, "size": float(erp.x[erp.y == y, 0][:, inside].mean())}
        for erp in erps
        for y in (0, 1)
    )
    oracle = AnovaRM(cells, "size", "subject", ["y"]).fit().anova_table.iloc[0]
    ours = amplitude_tests(erps, SETTINGS).iloc[0]
    np.testing.assert_allclose([ours.f, ours.p], oracle[["F Value", "Pr > F"]], rtol=1e-3)


@pytest.mark.parametrize("studentised", [False, True])
@pytest.mark.parametrize("sizes", [(8,), (15, 60)])
def test_intervals_cover_the_truth_as_often_as_they_say(sizes, studentised):
    rng = np.random.default_rng(0)
    samples = [
        (w, 3 + rng.standard_normal((n, 2000))) for w, n in zip((1, -1), sizes, strict=False)
    ]
    _, low, high = interval(samples, SETTINGS, studentised=studentised)
    truth = 3 * (len(sizes) == 1)
    assert 0.92 < np.mean((low < truth) & (truth < high)) < 0.975


def test_ers_matches_mne_and_marks_the_planted_burst():
    trials = make_trials(tmin=-1.2, tmax=1.6, erp=0)
    table = ers_table([subject_ers(trials, SETTINGS)], SETTINGS).query("channel == 'FCz'")
    error = table.query("contrast == 'error'")
    top = error.loc[error["percent"].idxmax()]
    assert 5 <= top.frequency <= 7 and abs(top.time - 0.4) < 0.11 and top.significant
    assert table.query("contrast == 'correct'")["significant"].mean() < 0.12

    x, times = trials.x[trials.y == 1, 2:3], trials.times[::2]
    power = tfr_array_morlet(x, 100, [6], 5, output="avg_power", decim=2)[0, 0]
    expected = 100 * (power / power[(times > -0.505) & (times < -0.205)].mean() - 1)
    ours = error.query("frequency == 6")
    np.testing.assert_allclose(ours["percent"], np.interp(ours["time"], times, expected), atol=0.5)


def test_the_layout_has_the_nose_up_and_knows_the_eyes_neighbours():
    layout = scalp_layout(["Oz", "T8", "Cz", "T7", "Fp1", "F8", "Fz"])
    assert front_to_back(layout) == ["Fp1", "Fz", "F8", "T7", "Cz", "T8", "Oz"]
    assert layout.loc["T7", "x"] < -0.7 and layout.loc["Fp1", "y"] > 0.7
    assert list(layout.index[beside_the_eyes(layout)]) == ["Fp1", "F8"]
    unnamed = layout.set_axis(list("abcdefg"))
    assert list(unnamed.index[beside_the_eyes(unnamed)]) == ["e", "f"]
