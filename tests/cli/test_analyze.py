import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import errpnet
from errpnet.cli import main
from errpnet.config import compose, options
from errpnet.report.paper_analysis import paper_analysis_sections
from tests.helpers import make_trials

pytestmark = pytest.mark.slow

NETWORK = (
    "data.channels=[Fp1,Fz,FCz,C3,C4,Pz]",
    "data.n_sessions=1",
    "data.n_runs=3",
    "data.error_rate=0.4",
    "data.sfreq=128",
    "data.erp=12",
    "data.theta=25",
    "data.theta_link=1",
    "breakdown=size",
    "resamples=100",
)
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("analysis")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ERRPNET_CACHE", str(tmp_path_factory.mktemp("cache")))
        assert main(["analyze", *NETWORK, f"out={out}"]) == 0
    return out


def test_every_figure_is_written_with_its_numbers(folder):
    tables = {"waveforms_subjects": "waveforms", "coherence_maps": "coherence"}
    tables |= {"psi_maps": "coherence"}
    same_name = "waveforms breakdown scalp_maps fisher cluster_map ers psi coherence coherence_time"
    names = {*same_name.split(), "coherence_subjects", *tables}
    assert {file.stem for file in (folder / "figures").glob("*.svg")} == names
    assert all(len(pd.read_csv(folder / f"{tables.get(name, name)}.csv")) for name in names)
    assert "simulated data" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_simulators_link_is_found_through_the_scalp(folder):
    pairs = pd.read_csv(folder / "coherence.csv")
    assert len(pairs) == 15 * 3 == len(pairs.groupby(["channel_a", "channel_b", "band"]))
    top = pairs.loc[pairs["difference"].idxmax()]
    assert top.significant and top.band == "theta"
    assert top.leader == top.channel_a in ("Fz", "FCz") and top.channel_b == "Pz"
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert re.search("FC?z leading Pz in theta", page)


def test_the_findings_of_omedes_stand_beside_the_runs(folder):
    names = "trials", "coherence", "coherence_time"
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in names}
    config = compose("analyze", ["experiment=omedes", "connectivity.order=6"])
    (section,) = paper_analysis_sections(config, tables, simulated=True)
    _, findings, departures = section.parts
    band, pairs, peak = findings.rows["This run"]
    assert band == "theta" and "Pz" in pairs.split(",")[0] and 0.1 < float(peak[:-2]) < 0.6
    assert departures.rows.to_numpy().tolist() == [["connectivity.order", "11", "6"]]


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_a_browser_shows_the_report_with_no_error_or_outside_request(folder, tmp_path):
    """The page's policy refuses every request, and Chromium logs what it refuses."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "default-src 'none'" in page
    assert all(url.startswith(("data:", "#")) for url in re.findall('(?:src|href)="(.*?)"', page))
    # A script is let into this copy to see that every figure was decoded.
    count = "document.title = [...document.images].filter(image => image.naturalWidth).length"
    page = page.replace("default-src 'none';", "default-src 'none'; script-src 'unsafe-inline';")
    (tmp_path / "report.html").write_text(f"{page}<script>onload = () => {count}</script>", "utf-8")
    flags = "--headless --no-sandbox --disable-gpu --enable-logging=stderr --dump-dom"
    offline = "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"
    profile, url = f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "report.html").as_uri()
    command = [CHROMIUM, *flags.split(), *offline, profile, url]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    assert "CONSOLE" not in done.stderr
    assert f"<title>{page.count('<img')}</title>" in done.stdout


def test_short_epochs_of_one_unplaced_channel_adapt_or_say_why():
    found = errpnet.analyze(make_trials(40, ["ch1"], tmax=0.4), resamples=100)
    notes = " ".join(found.notes)
    assert "Connectivity needs two channels" in notes and "coherence" not in found.tables
    assert "No erp.baseline" in notes and "No test from 0.3 to 0.45 s" in notes
    assert "are shortened to fit" in notes and "ERS covers 4 to 30 Hz" in notes
    assert set(found.tables["ers"]["contrast"]) == {"error vs correct"}
    assert found.folder is None and not list(Path().glob("[!.]*"))


def test_real_short_epochs_keep_their_coherence(cli, real_data):
    data = f"data.path={real_data / 'ner2015'}", "data.error=bad", "data.correct=good"
    few = "data.subjects=S02", "preprocess.channels=[FCz,Cz,Pz]", "resamples=100", "ers=null"
    printed = cli("analyze", *data, *few, "out=out")
    assert "The waveforms differ" in printed and "No phase slope map at -0.3 s" in printed
    assert len(pd.read_csv("out/coherence.csv").dropna(subset="q")) == 3 * 3


def test_omedes_changes_the_analysis_and_leaves_training_its_window():
    config = compose("analyze", ["experiment=omedes"])
    assert (config["connectivity"]["order"], config["ers"]["cycles"]) == (11, 12)
    assert config["preprocess"]["tmin"] < config["ers"]["baseline"][0]
    assert compose("train", ["experiment=omedes"])["preprocess"]["tmin"] == 0


@pytest.mark.parametrize("experiment", options("experiment"))
def test_every_experiment_can_be_analysed_with_its_papers_filters(experiment):
    analysis, training = (compose(c, [f"experiment={experiment}"]) for c in ("analyze", "train"))
    for key in ("reference", "highpass", "resample", "cleaning"):
        assert analysis["preprocess"][key] == training["preprocess"][key]


def test_an_experiment_with_a_group_that_the_command_lacks_is_named():
    Path("mine/experiment").mkdir(parents=True)
    text = "# @package _global_\ndefaults:\n  - override /logger: wandb\n"
    Path("mine/experiment/one.yaml").write_text(text)
    with pytest.raises(errpnet.ErrpnetError, match="sets logger, which errpnet analyze does not"):
        compose("analyze", ["experiment=one", "seed=1"], "mine")


def test_mayor_torres_compares_sessions_beside_the_papers_tests(cli):
    data = "data.n_runs=1", "data.channels=[Fz,FCz,Cz,Pz]", "data.sfreq=128", "resamples=40"
    cli("analyze", "experiment=mayor_torres_2018", *data, "preprocess.cleaning=null", "out=out")
    assert set(pd.read_csv("out/session_anova.csv")["start"]) == {0.26}
    assert Path("out/figures/session_maps.svg").is_file()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "F(1, 23) = 0.122" in page and "F(1, 1) = " in page
    assert "<td>preprocess.cleaning</td>" in page


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channels": ["Oz"]}, "lacks Oz"),
        ({"breakdown": "mood"}, "No trial has a 'mood'"),
        ({"window": [2, 3]}, "holds under four samples"),
        ({"window": [1, 0]}, "from below to"),
        ({"connectivity": {"band": "gamma"}}, "theta, alpha, low_beta"),
        ({"connectivity": True}, "such as connectivity.window"),
        ({"connectivity": {"order": 0}}, "connectivity.order=0 .* aic, bic, or a whole number"),
        ({"connectivity": {"rate": 20}}, "connectivity.rate=20.* 37.5 or more"),
        ({"erp": {"test_windows": [0.2, 0.3]}}, r"erp.test_windows=.* each is \[from,to\]"),
        ({"ers": {"frequencies": [0, 9]}}, "ers.frequencies=0.* 0.5 or more"),
        ({"resamples": 10}, "resamples=10 .* 40 or more"),
        ({"colour": 1}, "is not a setting"),
    ],
)
def test_a_setting_that_cannot_work_is_named(settings, message):
    with pytest.raises(errpnet.ErrpnetError, match=message):
        errpnet.analyze(make_trials(20), out="out", **settings)
    assert not Path("out").exists()


def test_one_class_is_refused():
    trials = make_trials(20)
    with pytest.raises(errpnet.ErrpnetError, match="No subject has 2 errors"):
        errpnet.analyze(replace(trials, y=0 * trials.y))
