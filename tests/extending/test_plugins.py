"""A lab's network, reader and metric through the command line."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

import errpnet
from errpnet import plugins
from errpnet.config import compose
from errpnet.messages import collect_notes
from tests.online.signals import continuous, save

pytestmark = pytest.mark.slow

LAB = "plugins=[mylab.py]", "data.path=lab", "data.error=bad", "data.correct=good", "cv.folds=2"
TINY = "model=module", "model.architecture=tiny", "model.training.steps=30", "report=false"


def alone(*words, **environment):
    """A command in a process of its own, which has imported no plugin."""
    folders = [environment.get("PYTHONPATH", ""), str(Path(errpnet.__file__).parents[1])]
    return subprocess.run(
        [sys.executable, "-m", "errpnet", *words],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))},
        capture_output=True,
        text=True,
    )


def test_a_network_reader_and_metric_in_spawned_workers(cli):
    words = "train", *LAB, *TINY, "metric=f1", "trainer.threads=2", "report=true"
    printed = cli(*words, "trainer.workers=2", "out=spawned")
    cli(*words, "trainer.workers=1", "out=here", "report=false")

    run = errpnet.load_run("spawned")
    pd.testing.assert_frame_equal(run.predictions, errpnet.load_run("here").predictions)
    assert run.metrics["mean"]["auc"] > 0.9 and len(run.curves) == 4 * 30
    for entry in run.metrics["subjects"]:
        rows = run.predictions.query(f"subject == '{entry['subject']}'")
        assert entry["f1"] == f1_score(rows["label"], rows["decision"])
        assert 0 < entry["intervals"]["f1"][0] < entry["f1"] <= entry["intervals"]["f1"][1]
    assert f"F1 {run.metrics['mean']['f1']:.3f}" in printed
    assert {"attribution.svg", "loss.svg"} <= {f.name for f in Path("spawned/figures").iterdir()}


def test_a_checkpoint_names_no_code_and_asks_for_its_plugin(cli):
    cli("train", *LAB, *TINY, "data.subjects=S01", "trainer.workers=1", "out=run")
    assert b"mylab" not in Path("checkpoints/run/S01.ckpt").read_bytes()
    words = "predict", "checkpoint=checkpoints/run/S01.ckpt", "data.path=recordings"
    refused = alone(*words)
    assert refused.returncode == 1
    assert "'tiny'" in refused.stderr and "plugins=[FILE.py]" in refused.stderr

    # Installed, it needs no setting.
    info = Path("site/mylab-1.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mylab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[errpnet.plugins]\nmylab = mylab\n")
    source = Path("mylab.py").read_text()
    Path("mylab.py").rename("site/mylab.py")
    assert alone(*words, "out=scored", PYTHONPATH=str(Path("site").resolve())).returncode == 0
    assert json.loads(Path("scored/metrics.json").read_text())["mean"]["f1"] > 0.5

    Path("wider.py").write_text(source.replace("hidden=16", "hidden=17"))
    assert "its plugin has changed" in cli(*words, "plugins=wider.py", status=1)


def test_slurm_jobs_import_the_plugins(cli):
    pytest.importorskip("submitit")
    words = "train", *LAB, "plugins=[mylab,template.py]", "model=bold", "report=false"
    cli(*words, "trainer=slurm", "trainer.slurm.executor=local", "trainer.slurm.jobs=1", "out=job")
    cli(*words, "trainer.workers=1", "out=here")
    scores = [errpnet.load_run(run).predictions["p_error"] for run in ("job", "here")]
    np.testing.assert_allclose(*scores, atol=1e-6)


def test_a_plugins_network_is_cleaned_for_pretrained_and_detects(cli):
    cleaned = "preprocess.cleaning.bad_channels=true", "transfer.others=true", "cost=2"
    cli("train", *LAB, *TINY, *cleaned, "trainer.workers=1", "out=run")
    assert errpnet.load_run("run").metrics["mean"]["auc"] > 0.9
    assert errpnet.load_checkpoint("checkpoints/run/S01.ckpt").decoder.kind == "transferred"

    data = f"data.path={save(continuous(60, seed=1), Path('a_raw.fif'))}", "data.error=error"
    online = "experiment=corbin_2019_online", "cv.folds=3", "trainer.workers=1"
    cli("train", LAB[0], *online, *TINY, "model.training.steps=60", *data, "out=online")
    cli("detect", LAB[0], "checkpoint=checkpoints/online/a.ckpt", *data, "out=found")
    assert json.loads(Path("found/metrics.json").read_text())["mean"]["hit_rate"] > 0.7


def test_compare_ranks_by_a_metric_that_a_run_was_trained_without(cli):
    data = "data.path=recordings", *LAB[2:], "report=false", "trainer.workers=1"
    cli("train", *data, "model=dummy", "out=a")
    cli("train", *data, "model=windowed_means", "out=b")
    assert "plugins=[FILE.py]" in cli("compare", "runs=[a,b]", "metric=f1", status=1)
    cli("compare", LAB[0], "runs=[a,b]", "metric=f1", "out=c")
    rows = errpnet.load_run("b").predictions
    best = pd.read_csv("c/scores.csv").iloc[0]
    assert best["f1"] == pytest.approx(f1_score(rows["label"], rows["decision"]))


@pytest.mark.parametrize("command", ["inspect", "train", "compare", "analyze", "predict", "detect"])
def test_every_command_takes_plugins(command):
    compose(command, ["plugins=[mylab.py,pilot]"])
    assert "tiny" in plugins.MODULES and "pilot" in plugins.DATASETS


def test_a_plugins_functions_give_the_settings_that_it_has_no_yaml_for():
    config = compose("train", ["plugins=[template.py,pilot.py]", "model=template", "data=pilot"])
    assert config["model"] == {"name": "template", "kind": "template", "gain": 2.0}
    assert config["data"]["path"] == "recordings"


def test_a_run_is_not_resumed_with_another_network(cli):
    words = "train", *LAB, *TINY, "data.subjects=S01", "trainer.workers=1", "out=run", "resume=true"
    cli(*words)
    assert "already finished" in cli(*words)
    Path("mylab.py").write_text(Path("mylab.py").read_text().replace("ELU", "Softplus"))
    assert "started with model_source_sha256" in cli(*words, status=1)


def test_a_file_in_a_package_may_import_its_neighbours():
    Path("code/labnets").mkdir(parents=True)
    Path("code/labnets/__init__.py").touch()
    Path("mylab.py").rename("code/labnets/layers.py")
    Path("code/labnets/nets.py").write_text("from . import layers\n")
    compose("train", ["plugins=code/labnets/nets.py"])
    assert "tiny" in plugins.MODULES


def test_an_experiment_may_name_a_plugin_and_its_model():
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/one.yaml").write_text(
        "# @package _global_\ndefaults: [override /model: bold]\nplugins: [template.py]\n"
    )
    assert compose("train", ["experiment=one"], "mine")["model"]["gain"] == 4


def test_a_network_without_yaml_trains_as_a_module_does_and_a_hidden_name_is_noted():
    class Mine(errpnet.Network, kind="eegnet"):
        pass

    class Other(errpnet.Network, kind="other"):
        pass

    assert errpnet.build_model("other")["training"] == errpnet.build_model("module")["training"]
    with collect_notes(hold=True) as notes:
        compose("train", ["model=eegnet"])
    assert "model=eegnet is errpnet's own" in notes.lines()[0]


def test_a_plugin_may_be_called_like_an_installed_module():
    Path("mylab.py").rename("json.py")
    compose("train", ["plugins=json.py"])
    assert "tiny" in plugins.MODULES and sys.modules["json"] is json


NETWORK = "@errpnet.register_module('tiny')\ndef tiny(n_channels, n_times, sfreq):\n    return "
MIXING = "nn.Sequential(nn.Flatten(), nn.LazyLinear(2), nn.Softmax(0))"
METRIC = "@errpnet.register_metric('{}')\ndef score(y, p_error, decision):\n    return {}"


@pytest.mark.parametrize(
    ("source", "word", "message"),
    [
        ("", "plugins=absent.py", "There is no plugin absent.py"),
        ("", "plugins=absent", "There is no plugin absent."),
        ("import absent", "", "No module named 'absent' (bad.py, line 3)"),
        ("def tiny(:", "", "SyntaxError"),
        ("@errpnet.register_module\ndef tiny(): ...", "", 'as in @register_module("mine")'),
        ("", "model.architecture=tinny", "No network 'tinny'"),
        ("", "model.architecture=null", "needs a network"),
        (NETWORK + "nn.Linear(3, 2)", "", "cannot be built and run on trials of 8 channels"),
        (NETWORK + "nn.Linear(n_times, 2)", "", "gives (3, 8, 2) for a batch of 3"),
        (NETWORK + MIXING, "", "another score in another batch"),
        (NETWORK + "3", "", "not an nn.Module"),
        (NETWORK + "None", "model.options.width=3", "unexpected keyword argument 'width'"),
        (METRIC.format("mine", "y / None"), "", "The metric mine failed: TypeError"),
        (METRIC.format("auc", "1"), "", "errpnet uses the name 'auc' itself"),
    ],
)
def test_a_plugin_that_cannot_work_is_named_before_any_fit(cli, source, word, message):
    Path("bad.py").write_text(f"import errpnet\nfrom torch import nn\n{source}\n")
    words = "plugins=bad.py", "data.path=recordings", *LAB[2:], *TINY, *filter(None, [word])
    assert message in cli("train", *words, "out=run", status=1)
    assert not Path("run").exists() and not Path("checkpoints").exists()
