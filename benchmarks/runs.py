"""The training runs behind the leaderboard, each made when it is first asked for."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import psutil

import errpnet
from benchmarks.harness import real_data

_NER = ("ner2015", "data.error=bad data.correct=good")
_BLOCKS = "cv=within_subject cv.folds=5 cv.shuffle=false"
_CALIBRATION = "cv=calibration cv.sizes=[0,25,50,100,150]"
OTHER_DATA = {
    "single-channel-errp": "data.error=idx_error data.correct=idx_correct",
    "muse-p300": "data.error=2 data.correct=1",
}
# Each protocol's data folder, events and settings.
PROTOCOLS = {
    "within": (*_NER, _BLOCKS),
    "across": (*_NER, "cv=cross_subject"),
    "alone": (*_NER, _CALIBRATION),
    "others": (*_NER, f"{_CALIBRATION} transfer.others=true"),
} | {name: (name, events, _BLOCKS) for name, events in OTHER_DATA.items()}
# Seven subjects' trials need more steps than one's.
_POOLED_STEPS = {"convnet": 1200, "eegnet": 1200}


class Runs:
    def __init__(self, root: Path) -> None:
        self.root = root

    def folder(self, model: str, protocol: str, seed: int = 0) -> Path:
        out = self.root / f"{protocol}-{seed}" / model
        if (out / "cpu_seconds.txt").exists():
            return out
        data, events, settings = PROTOCOLS[protocol]
        words = [f"model={model}", f"data.path={real_data(data)}", *f"{events} {settings}".split()]
        if protocol == "across" and model in _POOLED_STEPS:
            words.append(f"model.training.steps={_POOLED_STEPS[model]}")
        words += [f"seed={seed}", f"out={out}"]
        print("errpnet train", *words, flush=True)
        shutil.rmtree(out, ignore_errors=True)  # an interrupted run's time is not known
        before = _children_seconds()
        with tempfile.TemporaryDirectory() as checkpoints:
            command = [sys.executable, "-m", "errpnet", "train", *words]
            subprocess.run([*command, f"checkpoint_dir={checkpoints}"], check=True)
        (out / "cpu_seconds.txt").write_text(f"{_children_seconds() - before:.1f}\n")
        return out

    def mean(self, model: str, protocol: str, seed: int = 0) -> dict[str, Any]:
        return errpnet.load_run(self.folder(model, protocol, seed)).metrics["mean"]

    def cpu_seconds(self, model: str, protocol: str) -> float:
        return float((self.folder(model, protocol) / "cpu_seconds.txt").read_text())


def _children_seconds() -> float:
    times = psutil.Process().cpu_times()
    return times.children_user + times.children_system
