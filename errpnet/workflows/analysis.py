"""``errpnet analyze``: how errors differ from correct trials, as tables, figures and a report."""

import pickle
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from errpnet.aliases import Progress
from errpnet.analysis.group import GroupAnalysis, has_both_classes
from errpnet.analysis.settings import Settings
from errpnet.config import Config, compose, to_yaml, with_settings
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Dataset
from errpnet.data.trials import Trials
from errpnet.evaluation.results import write_config
from errpnet.messages import ErrpnetError, Notes, collect_notes, listing
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.prepare import check_events, prepare_trials
from errpnet.preprocess.settings import Preprocessing, shared_settings
from errpnet.report.analysis import analysis_sections, analysis_summary
from errpnet.report.page import Listing, Section, plots_of, write_report
from errpnet.storage import atomic, write_csv
from errpnet.training.splits import derive_seed
from errpnet.workflows.folders import output_folder

_TRAINING_KEYS = ("model", "crop", "cv", "trainer", "online")  # that an experiment may bring


@dataclass(frozen=True)
class Analysis:
    """What `analyze` found.

    Attributes:
        tables, figures: By the names of their files, such as ``coherence`` and ``waveforms``.
        notes: What was adapted or left out.
        folder: Where the report is, if one was written.
    """

    summary: str
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Figure]
    notes: list[str]
    folder: Path | None

    def __repr__(self) -> str:
        return f"<Analysis: {self.summary}>"


def analyze(
    trials: Trials,
    *,
    experiment: str | None = None,
    out: str | Path | None = None,
    **settings: Any,
) -> Analysis:
    """Compare errors with correct trials as ``errpnet analyze`` does.

    Args:
        trials: From `load_trials`. For every analysis, cut them wide:
            ``preprocess={"tmin": -1, "tmax": 1.5}``.
        experiment: Start from a paper's settings, such as ``"omedes"``. The trials stay as given.
        out: A new folder for the report, its figures and its tables. Without it, none is written.
        settings: Changes to ``conf/analyze.yaml``: ``breakdown="size"``,
            ``connectivity={"order": 6}``, ``ers=None``.
    """
    if not isinstance(trials, Trials):
        raise ErrpnetError(
            f"analyze takes Trials, not {type(trials).__name__}. Get them from errpnet.load_trials."
        )
    config = compose("analyze", [f"experiment={experiment}"] if experiment else [])
    config = with_settings(
        {key: config[key] for key in Settings.__annotations__}, settings, "analyze"
    )
    checked = Settings.from_config(config)
    trials = trials[trials.y >= 0]
    _check_breakdown(checked, [trials.meta])
    rows = trials.meta.groupby("subject", sort=False).indices
    survey = GroupAnalysis(checked, sum(has_both_classes(trials.y[own]) for own in rows.values()))
    with (
        collect_notes() as notes,
        nullcontext() if out is None else output_folder(str(out), "analyze") as folder,
    ):
        for subject, own in rows.items():
            _add(survey, str(subject), trials[own])
        config |= {"preprocess": trials.preprocessing}
        return _finish(
            survey, config, notes, folder, "Errors against correct trials", trials.simulated
        )


def analyze_dataset(config: Config, progress: Progress) -> Analysis:
    """Run the job that a resolved ``conf/analyze.yaml`` describes, a subject at a time."""
    config = {key: value for key, value in config.items() if key not in _TRAINING_KEYS}
    settings, dataset = Settings.from_config(config), open_dataset(config["data"])
    with (
        collect_notes() as notes,
        output_folder(config["out"], "analyze") as folder,
        tempfile.TemporaryDirectory(prefix="errpnet-") as scratch,
    ):
        files = {name: Path(scratch, str(n)) for n, name in enumerate(dataset.subjects)}
        request = Preprocessing.from_config(config["preprocess"])
        check_events(dataset)
        outlines = _store(dataset, request, files, progress)
        if len({(t.channels, t.sfreq, t.tmin, t.n_times) for t in outlines}) > 1:
            adapted = [Preprocessing.of(outline) for outline in outlines]
            outlines = _store(dataset, shared_settings(request, adapted), files, progress)
        check_events(dataset, [outline.meta for outline in outlines])
        _check_breakdown(settings, [outline.meta for outline in outlines])

        survey = GroupAnalysis(settings, sum(has_both_classes(outline.y) for outline in outlines))
        for done, (subject, file) in enumerate(files.items()):
            progress("Analysing", done, len(files))
            _add(survey, subject, pickle.loads(file.read_bytes()))
        progress("Analysing", len(files), len(files))
        data = config["data"]
        name = Path(data["path"]).resolve().name if data["name"] == "files" else data["name"]
        title = f"Errors against correct trials: {name}"
        return _finish(
            survey, config | {"out": str(folder)}, notes, folder, title, dataset.simulated
        )


def _store(
    dataset: Dataset, request: Preprocessing, files: Mapping[str, Path], progress: Progress
) -> list[Trials]:
    """Put each subject's trials in its file, and give them back without their signals."""
    outlines = []
    for done, (subject, file) in enumerate(files.items()):
        progress("Reading", done, len(files))
        trials = prepare_trials(dataset.only(subject), request)
        trials = trials if (trials.y >= 0).all() else trials[trials.y >= 0]
        with atomic(file) as scratch, scratch.open("wb") as stream:
            pickle.dump(trials, stream, pickle.HIGHEST_PROTOCOL)
        outlines.append(replace(trials, x=np.empty((0, *trials.x.shape[1:]), "f"), eog=None))
    progress("Reading", len(files), len(files))
    return outlines


def _check_breakdown(settings: Settings, metas: Sequence[pd.DataFrame]) -> None:
    filled: Iterable[str] = (name for meta in metas for name in meta.dropna(axis=1, how="all"))
    columns = list(dict.fromkeys(filled))
    if settings.breakdown is not None and settings.breakdown not in columns:
        raise ErrpnetError(
            f"No trial has a '{settings.breakdown}'. "
            f"Set breakdown to one of: {listing(columns, 40)}."
        )


def _add(survey: GroupAnalysis, subject: str, trials: Trials) -> None:
    """Fit the cleaning to all of a subject's trials, since nothing is predicted here."""
    if (steps := trials.preprocessing.get("cleaning")) and has_both_classes(trials.y):
        _, trials = Cleaning.fit(steps, trials, derive_seed(survey.settings.seed, subject))
    survey.add(subject, trials)


def _finish(
    survey: GroupAnalysis,
    config: Config,
    notes: Notes,
    folder: Path | None,
    title: str,
    simulated: bool,
) -> Analysis:
    tables = survey.tables()
    summary = analysis_summary(tables, survey.settings.alpha, simulated)
    sections = analysis_sections(tables, survey)
    if folder is not None:
        write_config(folder, config)
        for name, table in tables.items():
            write_csv(folder / f"{name}.csv", table)
        sections.append(Section("Settings", [Listing(to_yaml(config), "The resolved config")]))
        write_report(folder, title, summary, sections, notes.lines(), simulated=simulated)
    figures = {plot.name: plot.figure for plot in plots_of(sections)}
    return Analysis(summary, tables, figures, notes.lines(), folder)
