import json
import socket
from pathlib import Path

import pytest
import wandb
import yaml
from tensorboardX.proto.event_pb2 import Event
from wandb.proto.wandb_internal_pb2 import Record

import errpnet
from errpnet.config import CONF, compose
from errpnet.search import parse_space
from tests.workflows.runs import NETWORK, write_subjects

pytestmark = pytest.mark.slow
_BLOCK, _HEADER = 32768, 7  # the layout of a .wandb file, which is that of LevelDB's log


@pytest.fixture(autouse=True)
def _own_service():
    """wandb reads its environment once, and keeps a process that it must not leave behind."""
    yield
    wandb.teardown()


def records(folder):
    """What an offline run will upload, by the kind of record."""
    (file,) = Path(folder).glob("wandb/offline-run-*/*.wandb")
    content, place, pending, found = file.read_bytes(), _HEADER, b"", {}
    while place + _HEADER <= len(content):
        if -place % _BLOCK < _HEADER:
            place += -place % _BLOCK
        size, part = int.from_bytes(content[place + 4 : place + 6], "little"), content[place + 6]
        pending += content[place + _HEADER : place + _HEADER + size]
        place += _HEADER + size
        if part in (1, 4):  # a whole record, or the last part of one
            record, pending = Record.FromString(pending), b""
            kind = record.WhichOneof("record_type")
            found.setdefault(kind, []).append(getattr(record, kind))
    return found


def logged(found):
    items = (item for row in found["history"] for item in row.item)
    return {item.key or item.nested_key[0]: json.loads(item.value_json) for item in items}


def test_each_job_of_an_offline_multirun_has_its_own_complete_run(cli):
    printed = cli(
        "train",
        "-m",
        *write_subjects(1),
        *NETWORK,
        "seed=0,1",
        "logger=wandb",
        "out=grid",
        "report=true",
    )
    assert "wandb could not" not in printed, printed
    for seed, folder in enumerate(("grid/1_seed=0", "grid/2_seed=1")):
        found = records(folder)
        run, values = found["run"][0], logged(found)
        assert (run.run_group, run.display_name) == ("grid", Path(folder).name)
        assert {item.key: item.value_json for item in run.config.update}["seed"] == str(seed)
        assert values["auc"] == errpnet.load_run(folder).metrics["mean"]["auc"]
        assert {"loss/convnet", "folds", "figures/roc"} <= set(values)
        (model,) = (artifact for artifact in found["artifact"] if artifact.type == "model")
        assert [entry.path for entry in model.manifest.contents] == ["S01.ckpt"]
        assert found["exit"][0].exit_code == 0


def test_wandb_gets_a_folds_curves_from_a_worker(cli):
    words = *NETWORK, "model.training.validation=0.3", "logger=wandb", "trainer.workers=2"
    cli("train", *write_subjects(1), *words, "out=run")
    rows = [logged({"history": [row]}) for row in records("run")["history"]]
    key = "curves/S01 Sess01/fold_1/convnet/val/loss"
    curve = errpnet.load_run("run").curves.query("fold == 1")["val_loss"].dropna()
    assert [row[key] for row in rows if key in row] == curve.tolist() != []


def test_tensorboard_gets_each_folds_curves(cli):
    words = *NETWORK, "model.training.validation=0.3", "logger=tensorboard"
    cli("train", *write_subjects(1), *words, "out=run")
    (file,) = Path("run/tensorboard/S01 Sess01/fold_2/convnet").iterdir()
    content, found = file.read_bytes(), {}
    while content:  # a record is its length, a checksum, an event and a checksum
        size = int.from_bytes(content[:8], "little")
        event, content = Event.FromString(content[12 : 12 + size]), content[16 + size :]
        for value in event.summary.value:
            found.setdefault(value.tag, {})[event.step] = value.simple_value
    curves = errpnet.load_run("run").curves.query("fold == 2").set_index("step")
    for tag, column in {"train/loss": "loss", "val/loss": "val_loss", "val/auc": "val_auc"}.items():
        assert found[tag] == pytest.approx(curves[column].dropna().to_dict())


def test_an_unreachable_server_turns_the_run_offline(cli, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setenv("WANDB_INIT_TIMEOUT", "1")
        words = "model=windowed_means", "logger=wandb", "logger.mode=online", "out=run"
        printed = cli("train", *write_subjects(1), *words)
    assert "logged offline" in printed
    assert logged(records("run"))["auc"] == errpnet.load_run("run").metrics["mean"]["auc"]


@pytest.mark.parametrize("broken", ["wandb.init", "wandb.Run.log"])
def test_a_fault_in_wandb_does_not_touch_the_run(cli, monkeypatch, broken):
    def fail(*arguments, **settings):
        raise ConnectionResetError("gone")

    monkeypatch.setattr(broken, fail)
    printed = cli("train", *write_subjects(1), "model=dummy", "logger=wandb", "out=run")
    assert "The run folder is not affected" in printed
    assert len(errpnet.load_run("run").predictions) == 45


def test_the_wandb_sweep_file_drives_train_over_the_ready_space():
    sweep = yaml.safe_load((CONF / "wandb_sweep.yaml").read_text())
    ready = parse_space(compose("train", ["sweep=convnet"])["sweep"]["space"])
    assert {
        key: (values["min"], values["max"], "log" in values["distribution"])
        for key, values in sweep["parameters"].items()
    } == {key: (dimension.low, dimension.high, dimension.log) for key, dimension in ready.items()}

    words = [word for word in sweep["command"] if not word.startswith("$")]
    config = compose("train", [*words, *(f"{key}={d.high}" for key, d in ready.items())])
    assert (config["logger"]["name"], config["metric"]) == ("wandb", sweep["metric"]["name"])
