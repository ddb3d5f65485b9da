"""The Methods say what a run really did, for every model and setting."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold

import errpnet
from errpnet.config import CONF, compose
from errpnet.evaluation.config import TrainConfig
from errpnet.preprocess.settings import Preprocessing
from errpnet.report.methods import references
from errpnet.report.methods.data import data_paragraph
from errpnet.report.methods.decoder import decoder_paragraph
from errpnet.report.methods.document import Methods
from errpnet.report.methods.preprocessing import preprocessing_paragraph
from errpnet.report.methods.study import Study, Subject
from errpnet.testing import CHANNELS, planted
from errpnet.workflows import methods, training_report
from tests.helpers import make_epochs
from tests.workflows.runs import write_subjects

pytestmark = pytest.mark.slow

MODELS = sorted(file.stem for file in (CONF / "model").glob("*.yaml"))
SIMULATED = ("data.n_subjects=1", "data.n_sessions=1", "data.n_runs=3", "data.n_trials=15")
SIMULATED += ("data.sfreq=128", "data.channels=[Fz,FCz,Cz,Pz]", "trainer.workers=1")


def subject(name="S01", channels=64, **settings):
    names = [f"E{index}" for index in range(channels)]
    applied = Preprocessing(
        **{"tmin": 0, "tmax": 0.8, "resample": 256, "channels": names} | settings
    )
    meta = pd.DataFrame({"label": [0, 0, 0, 1], "event": "x", "onset": 1.0})
    return Subject(name, applied, meta.assign(subject=name, session="1"), {})


def study(*words, subjects=None, **metrics):
    config = TrainConfig.read(compose("train", list(words)))
    folds = pd.DataFrame({"group": "S01 1", "repeat": 0, "fold": range(4)})
    return Study(config, {"simulated": False} | metrics, subjects or [subject()], folds, [[]] * 4)


def prose(text):
    return references.with_citations(text, references.author_year)


@pytest.fixture
def written(monkeypatch):
    """A run's methods.md. No figure is drawn."""
    monkeypatch.setattr(training_report, "write_report", lambda *args, **more: None)
    monkeypatch.setattr(training_report, "explanation_sections", lambda *args: [])
    monkeypatch.setattr(training_report, "cleaning_sections", lambda *args: [])
    return lambda folder="run": Path(folder, "methods.md").read_text("utf-8")


def holds(text, *parts):
    assert [part for part in parts if part not in text] == [], text


@pytest.mark.parametrize("model", [name for name in MODELS if name != "module"])
def test_every_model_has_words_of_its_own(model):
    text = prose(decoder_paragraph(study(f"model={model}")))
    assert not re.search(
        r"custom|None|[{}\[\]]|  | [,.]|\.\.|\. [a-z]", text.replace("al. ", "")
    ), text


@pytest.mark.parametrize(
    ("words", "said", "unsaid"),
    [
        ("model=convnet model.training.steps=77 model.teacher=0", "for 77 steps", "distillation"),
        ("model=convnet crop=none model.whitening=none", "mixup", "crop|ZCA"),
        ("model=convnet callbacks=early_stopping", "at most 400 steps", "Adam "),
        ("model=convnet_fcz_cz", "on FCz and Cz", "neighbouring"),
        ("model=fusion model.members.network=null", "of 1.5, 1, 0.5, 0.4 and 0.4.", "convolution"),
        ("model=fusion cost=3", "exceeded 0.25", "Probabilities were calibrated"),
        ("model=mdm cost=balanced", "in 4 inner folds", "exceeded 0.5"),
        ("model=tangent_space model.l2=4", "C = 0.25", "oracle"),
        ("model=tangent_space_paper", "oracle", "SVD|weighted equally"),
        ("model=cca_qda model.classifier=lda model.spatial_filter=car", "a linear disc", "canon"),
        ("model=crest model.inner_folds=null", "in-sample", "out-of-fold|third"),
        ("model=mdm sweep=optuna model.rank=range(1,5)", r"search .* over rank \(1", "pretrain"),
        ("model=mdm transfer.others=true", "all other participants", "exceeded 0.5"),
        ("model=mdm transfer.align=euclidean transfer.align_on=all", "transductive", "Zanini"),
    ],
)
def test_the_decoders_words_follow_its_settings(words, said, unsaid):
    text = prose(decoder_paragraph(study(*words.split())))
    assert re.search(said, text) and not re.search(unsaid, text), text


def test_a_models_sizes_are_those_that_the_trials_allowed():
    small = [subject(channels=2, resample=50, tmax=0.35)]
    holds(decoder_paragraph(study("model=csp", subjects=small)), "7 bands", "12–19 Hz) at 50 Hz")
    text = decoder_paragraph(study("model=svm", subjects=small))
    assert "from 0.15 to 0.35 s at 50 Hz" in text and "common average" not in text
    assert "and 0.3 to 0.35 s" in decoder_paragraph(study("model=windowed_stats", subjects=small))


def test_subjects_that_were_prepared_differently_are_told_apart():
    subjects = [subject(f"S{n}", highpass=1) for n in range(6)] + [subject("odd", 30, lowpass=9)]
    holds(
        preprocessing_paragraph(study(subjects=subjects)),
        "30 to 64 EEG channels",
        "For 6 participants, the signals were high-pass filtered at 1 Hz",
        "For participant odd, the signals were low-pass filtered at 9 Hz",
    )


def test_a_cleaning_step_that_some_folds_skipped_is_counted():
    run = study(subjects=[subject(cleaning={"asr": 15})])
    text = preprocessing_paragraph(replace(run, fit_notes=[["No ASR: it needs more."], [], [], []]))
    holds(text, "cutoff of 15", "did not allow it in 1 of the 4 folds")


def test_trials_that_were_left_out_are_counted_by_reason():
    text = data_paragraph(study(left_out={"outside": 2, "join": 0, "marked": 5}))
    holds(text, "7 trials out: 2 because the window passed", "5 because the signal was marked")
    assert "That left 4 trials, of which 1 (25%)" in text and "pause" not in text


def test_the_methods_give_what_was_applied_and_not_what_was_asked_for(cli, written):
    words = write_subjects()
    make_epochs(20, error_rate=0).save("eeg/S02_Sess02-epo.fif", verbose="error")
    asked = "preprocess.tmax=5", "preprocess.cleaning.eog_regression=true", "report=true"
    cli("train", *words, *asked, "model=dummy", "out=run")
    trials = errpnet.load_trials("eeg", error="bad", correct="good", preprocess={"tmax": 5})
    holds(
        written(),
        f"110 trials, of which {trials.y.sum()} ",
        "labelled “bad” counted as errors",
        "low-pass filtered at 40 Hz",
        "No high-pass was applied",
        f"{trials.n_times} samples from 0 to {trials.times[-1]:.3g} s",
        "EOG regression was set, but the data did not allow it.",
        "3-fold cross-validation within each session",
        "1 session (20 trials) could not be scored",
    )
    assert not re.search("band-pass|regressed|simulated", written())


@pytest.mark.parametrize(
    ("words", "parts"),
    [
        ("cv=cross_subject", ["leave-one-participant-out"]),
        ("cv.shuffle=false cv.repeats=2", ["contiguous blocks", "seed on the same folds"]),
        (
            "cv.holdout=0.2 cv.shuffle_labels=true",
            ["random 20%", "72 trials were in no", "shuffled"],
        ),
        ("cv=calibration cv.sizes=[15,20,99]", ["first 15 and 20 trials"]),
    ],
)
def test_the_folds_are_those_that_were_run(cli, written, words, parts):
    cli("train", *write_subjects(), "model=dummy", "report=true", *words.split(), "out=run")
    holds(written(), *parts)


def test_a_simulated_detector(cli, written):
    words = "model=windowed_means", "online=default", "online.count=2", "cv.folds=3", "out=run"
    cli("train", *SIMULATED, *words)
    mean = errpnet.load_run("run").metrics["mean"]
    holds(
        written(),
        "simulated EEG of one participant",
        f"{mean['minutes']:.1f} minutes of continuous signal that held {mean['n_errors']} errors",
        "forwards only",
        "of 2 consecutive windows reached a threshold",
    )


def test_an_estimator_and_a_splitter_from_python(written):
    x, y = planted(40, CHANNELS, 100.0, 0.0, 0.3)
    trials = errpnet.Trials.from_arrays(x, y, 100.0)
    errpnet.cross_validate(trials, LogisticRegression(C=3), KFold(2), out="run")
    holds(written(), "LogisticRegression(C=3)", "flattened", "KFold(n_splits=2", "no baseline")
    assert "Butterworth" not in written()


def test_a_plugins_models_are_given_by_their_settings():
    class Mine(errpnet.Decoder, kind="mine"):
        pass

    run = study("model=module", "model.architecture=linear")
    holds(decoder_paragraph(run), "custom neural network, “linear”", "400 steps")
    config = run.config.changed(model={"name": "m", "kind": "mine", "a": {"b": 2}})
    holds(decoder_paragraph(replace(run, config=config)), "“m”, with the settings a.b = 2.")


def test_a_failure_here_does_not_fail_the_run(cli, written, monkeypatch):
    monkeypatch.setattr(methods, "study_of", lambda *args: np.zeros(1)[5])
    printed = cli("train", *write_subjects(1), "model=dummy", "report=true", "out=run")
    assert "The report has no Methods (IndexError" in printed and Path("run/metrics.json").exists()


def test_every_work_is_cited_somewhere_and_every_citation_has_its_work():
    source = "".join(f.read_text("utf-8") for f in Path(references.__file__).parent.glob("*.py"))
    assert set(re.findall(r"""['"]([a-z]+\d{4})['"]""", source)) - {"ner2015"} == set(
        references.works()
    )
    assert all(references.bibtex(key).isascii() for key in references.works())


@pytest.mark.skipif(not shutil.which("bibtex"), reason="needs LaTeX")
def test_latex_and_bibtex_set_the_files():
    text = decoder_paragraph(study("model=fusion")) + " R&D_1 5% −3 µV “x” "
    Methods({"Decoder": text + references.cite(*references.works())}).write(Path())
    Path("paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{methods}"
        r"\bibliographystyle{plain}\bibliography{references}\end{document}"
    )
    latex = ["pdflatex", "-halt-on-error", "paper"]
    for command in (latex, ["bibtex", "paper"], latex):
        done = subprocess.run(command, capture_output=True, input=b"")
        assert done.returncode == 0 and b"Warning--" not in done.stdout, done.stdout.decode()
    entries = Path("paper.bbl").read_text()
    assert entries.count(r"\bibitem") == len(references.works()) and "{Riemannian}" in entries
