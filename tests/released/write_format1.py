"""Wrote the files in ``format1/``, with errpnet at commit ccb8816 on the path.

They stand for what users have stored, so they are never written again. A new format version gets
a folder of its own.
"""

import inspect
import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np

import errpnet
from errpnet.cli import COMMANDS, main
from errpnet.config import CONF, compose, flatten, options
from errpnet.evaluation.tasks import Runner
from tests.released.inputs import NEW, OLD, RUN, new_recording, overrides

STEPS = {"training": {"steps": 20}}
BANDS = {"bands": [[4, 7]], "rate": 25}
NARROW = {"n_filters_time": 4, "n_filters_spat": 4}
SMALLER = {
    "braindecode": STEPS,
    "convnet": STEPS | {"filters": [8, 8]},
    "convnet_fcz_cz": STEPS | {"filters": [4, 4]},
    "convnet_paper": STEPS | {"filters": [4, 4], "kernels": [[2, 20], [1, 10]]},
    "dbn": STEPS | {"pretraining": {"passes": 5}},
    "eegnet": STEPS,
    "fusion": {"members": {"network": STEPS | {"filters": [8, 8]}}},
    "gaussian": STEPS,
    "majority_vote": {"members": {"gaussian": STEPS, "dbn": STEPS}},
    "shallow": STEPS,
    "deep4": STEPS,
    "tangent_net": STEPS,
    **dict.fromkeys(
        ["crest", "crest_wm", "csp", "csp_ctp", "ctp", "drm_s", "drm_st", "drm_t"], BANDS
    ),
}
CLEANING = {
    "bad_channels": {"bad_channels": True},
    "asr": {"asr": 5},
    "eog_regression": {"eog_regression": True},
    "ica": {"ica": ["adjust", "eye"]},
    "reject": {"reject": 120},
}


def model(name):
    config = errpnet.build_model(name, **SMALLER.get(name, {}))
    if name == "convnet_paper":
        config |= {"pools": [[2, 5], [1, 2]], "strides": [[2, 2], [1, 2]]}
    if name == "shallow":
        config["options"] |= NARROW
    if name == "deep4":
        config["options"] |= NARROW | {f"n_filters_{block}": 4 for block in (2, 3, 4)}
    return config


def train(name, *words, status=0):
    common = "cv.folds=3", "trainer.workers=1", f"out={name}", f"checkpoint_dir=saved/{name}"
    assert main(["train", *overrides(OLD), *common, *words]) == status


def write_checkpoints():
    for name in options("model"):
        trials = errpnet.load_trials(OLD, model=model(name))
        errpnet.fit(trials, model(name)).save(f"checkpoints/{name}.ckpt")
    for step, cleaning in CLEANING.items():
        data = OLD | {"flat_channels": ["C3"]} if step == "bad_channels" else OLD
        trials = errpnet.load_trials(
            data, preprocess={"cleaning": cleaning, "reference": "average"}
        )
        errpnet.fit(trials, "toeplitz_lda").save(f"checkpoints/cleaning-{step}.ckpt")
    for name, words in {
        "tuned": ["model=toeplitz_lda", "sweep=optuna", "model.window=0.03,0.06"],
        "transferred": ["transfer.checkpoint=checkpoints/convnet.ckpt", "data.seed=2"],
        "cost": ["model=windowed_means", "cost=2"],
        "aligned": ["model=toeplitz_lda", "transfer.align=riemann"],
        "laplacian": ["model=toeplitz_lda", "preprocess.reference=laplacian"],
    }.items():
        train(name, *words)
        shutil.move(f"saved/{name}/S01.ckpt", f"checkpoints/{name}.ckpt")
        shutil.rmtree(name)
    scores = {}
    for file in sorted(Path("checkpoints").glob("*.ckpt")):
        table = errpnet.predict(file, NEW)
        scores[file.stem] = {key: table[key].tolist() for key in ("p_error", "decision")}
    return scores


def write_detector():
    train("detector-run", "experiment=corbin_2019_online", "data.n_runs=3", "data.erp=20")
    shutil.move("saved/detector-run/S01.ckpt", "detector.ckpt")
    recording = new_recording()
    detector = errpnet.Detector("detector.ckpt", recording.channels, recording.sfreq)
    detections = detector.push(recording.signals[0])
    return {"detections": detections, "posteriors": [w.probability for w in detector.windows]}


def write_runs():
    train("run", *RUN)
    run, fits = Runner.run, []

    def two_fits(*arguments):
        fits.append(None)
        if len(fits) > 2:
            raise KeyboardInterrupt
        return run(*arguments)

    Runner.run = two_fits
    train("unfinished-run", *RUN, status=130)
    Runner.run = run
    # Of the folder that it was written in, the journal keeps only a relative path.
    journal = Path("unfinished-run/unfinished/study.json")
    journal.write_text(journal.read_text().replace(f"{Path.cwd()}/", ""))
    for drawn in [*Path().glob("*/figures"), Path("saved")]:
        shutil.rmtree(drawn)
    for page in Path().glob("*/report.html"):
        page.unlink()
    return errpnet.load_run("run").metrics["mean"]["auc"]


def write_pickles():
    old, new = errpnet.load_trials(OLD), errpnet.load_trials(NEW)
    classifier = errpnet.ErrpClassifier(model("convnet"), sfreq=old.sfreq).fit(old.x, old.y)
    checkpoint = errpnet.fit(old, model("fusion"))
    stored = {
        "classifier": classifier,
        "checkpoint": checkpoint,
        "trials": new,
        "results": errpnet.cross_validate(old, "windowed_means", {"folds": 3}),
    }
    for name, value in stored.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value))
    return {
        "classifier": classifier.predict_proba(new.x)[:, 1].tolist(),
        "checkpoint": checkpoint.p_error(new).tolist(),
        "results": stored["results"].metrics["mean"]["auc"],
    }


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def interface():
    names = {}
    for name in errpnet.__all__:
        value = getattr(errpnet, name)
        if name != "ErrpnetError":
            names[name] = parameters(value)
        for attribute, member in vars(value).items() if inspect.isclass(value) else ():
            if not attribute.startswith(("_", "set_")) and callable(getattr(value, attribute)):
                names[f"{name}.{attribute}"] = parameters(getattr(value, attribute))
            elif isinstance(member, property):
                names[f"{name}.{attribute}"] = None
    lines = [[command] for command in COMMANDS] + [["analyze", "experiment=omedes"]]
    for group in sorted(path.name for path in CONF.iterdir() if path.is_dir()):
        lines += [["train", f"{group}={name}"] for name in options(group) if group != "analysis"]
    keys, defaults = {}, {}
    for command, *words in lines:
        found = [key for key, _ in flatten(compose(command, words))]
        own = [k for k in found if k not in defaults.setdefault(command, found) or not words]
        keys[" ".join([command, *words])] = " ".join(own)
    return {"all": errpnet.__all__, "names": names, "keys": keys}


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    expected = {
        "checkpoints": write_checkpoints(),
        "detector": write_detector(),
        "run": write_runs(),
        "pickles": write_pickles(),
        "simulator": np.asarray(new_recording().signals[0, :, ::200], float).tolist(),
    }
    Path("expected.json").write_text(json.dumps(expected) + "\n")
    Path("interface.json").write_text(json.dumps(interface()) + "\n")
