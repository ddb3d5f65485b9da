"""``errpnet train`` from start to exit, with its report and controls, beside the first release."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

import errpnet
from benchmarks import arithmetic
from benchmarks.harness import Case, real_data
from benchmarks.release import CHECKOUT, PEER, python, release_folder

AUC_LOSS = 0.005  # the most that the mean AUC may fall
_FOLDS = 10
_EVENTS = {"ner2015": ("bad", "good"), "rewp-8ch": ("error", "correct")}


def study_case(model: str, data: str, cv: str, device: torch.device) -> Case:
    """Each run has an empty cache. The warm-up is a shorter study: two folds of one subject."""
    folder, (error, correct) = real_data(data), _EVENTS[data]
    words = [f"model={model}", f"cv={cv}", f"trainer.device={device}", "data=files"]
    words += [f"data.path={folder}", f"data.error={error}", f"data.correct={correct}"]
    release = release_folder()
    trials = errpnet.load_trials(folder, error=error, correct=correct)
    subjects = trials.meta["subject"].value_counts(sort=False)

    def warm_up() -> None:
        for code in (CHECKOUT, release):
            mean_auc(code, *words, f"data.subjects=['{subjects.index[0]}']", "cv.folds=2")

    def agree(ours: float, theirs: float) -> str:
        assert ours >= theirs - AUC_LOSS, f"The AUC is {ours:.4f}, and the release's {theirs:.4f}."
        return f"AUC {ours:.3f} / {theirs:.3f}"

    config, channels = errpnet.build_model(model), len(trials.channels)
    seconds = trials.n_times / trials.sfreq
    operations = sum(
        _FOLDS * fit_operations(config, n * (1 - 1 / _FOLDS), channels, seconds)
        + fit_operations(config, n, channels, seconds)
        for n in subjects
    )
    return Case(
        f"`model={model} cv={cv}` on `{data}`, whole process; float32",
        f"{PEER}; float32",
        lambda: mean_auc(CHECKOUT, *words, f"cv.folds={_FOLDS}"),
        lambda: mean_auc(release, *words, f"cv.folds={_FOLDS}"),
        agree,
        operations,
        warm_up=warm_up,
    )


def mean_auc(code: Path, *words: str) -> float:
    """Run a study with the errpnet in the folder ``code``."""
    with tempfile.TemporaryDirectory() as out:
        places = f"out={out}/run", f"checkpoint_dir={out}/models"
        cache = {"ERRPNET_CACHE": f"{out}/cache", "ERRPNET_CACHE_GB": ""}  # of the default size
        python("-m", "errpnet", "train", *words, *places, code=code, env=cache)
        return json.loads(Path(out, "run", "metrics.json").read_text())["mean"]["auc"]


def fit_operations(model: Mapping[str, Any], trials: float, channels: int, seconds: float) -> float:
    """Those of the networks' steps and of the tangent spaces. The linear models add little."""
    if model["kind"] == "fusion":
        folds = model["folds"]
        sizes = [trials] + [trials * (1 - 1 / folds)] * folds
        members = model["members"].values()
        return sum(fit_operations(m, n, channels, seconds) for m in members for n in sizes)
    if model["kind"] == "tangent_ridge":
        rows = min(model["focus"] or model["components"], channels)
        prototypes = min(model["rank"], rows) * (1 if model["focus"] else 2)
        return arithmetic.tangent_fit(trials, prototypes + rows, rows, round(50 * seconds))
    if model["kind"] == "convnet":
        # Each convolution can follow its average pooling, which halves its outputs.
        (wide, narrow), (long, short), plan = model["filters"], model["kernels"], model["training"]
        pooled = (round(model["crop_size"] * model["rate"] * seconds) - long) // 2
        first = 2 * channels * wide * long * pooled
        second = 2 * wide * narrow * short * ((pooled - short + 1) // 2)
        return plan["steps"] * plan["batch_size"] * arithmetic.training_step(first + second, first)
    return 0.0
