"""An older format version is migrated, and only a newer one asks for an upgrade."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import torch

import errpnet
from errpnet.evaluation import results
from errpnet.models import stored

STORED = Path(__file__).parent / "format1"


def test_a_checkpoint_goes_through_each_later_migration_once(monkeypatch):
    def adding(name):
        return lambda content: content | {"subjects": [*content["subjects"], name]}

    monkeypatch.setattr(stored, "MIGRATIONS", [adding("to 2"), adding("to 3")])
    checkpoint = errpnet.load_checkpoint(STORED / "checkpoints" / "dummy.ckpt")
    checkpoint.save("again.ckpt")
    assert torch.load("again.ckpt")["format_version"] == 3
    assert errpnet.load_checkpoint("again.ckpt").subjects == ("S01", "to 2", "to 3")


def test_a_run_folder_goes_through_its_migration(monkeypatch):
    monkeypatch.setattr(results, "MIGRATIONS", [lambda run: replace(run, config={"migrated": 1})])
    assert errpnet.load_run(STORED / "run").config == {"migrated": 1}


@pytest.mark.parametrize(("version", "message"), [(9, "Upgrade"), (0, "damaged"), ("1", "damaged")])
def test_a_version_that_never_was_or_is_yet_to_come_is_refused(version, message):
    content = torch.load(STORED / "checkpoints" / "dummy.ckpt")
    torch.save(content | {"format_version": version}, "other.ckpt")
    with pytest.raises(errpnet.ErrpnetError, match=message):
        errpnet.load_checkpoint("other.ckpt")

    metrics = Path(shutil.copytree(STORED / "run", "run")) / "metrics.json"
    metrics.write_text(json.dumps(json.loads(metrics.read_text()) | {"format_version": version}))
    with pytest.raises(errpnet.ErrpnetError, match=message):
        errpnet.load_run("run")
