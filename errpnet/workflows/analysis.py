"""``errpnet analyze``: how errors differ from correct trials, as tables, figures and a report."""

import pickle
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from errpnet.aliases import Progress
from errpnet.analysis.erp import has_both_classes
from errpnet.analysis.group import GroupAnalysis
from errpnet.analysis.settings import AnalysisSettings
from errpnet.config import Config, compose, to_yaml, with_settings
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Dataset
from errpnet.data.trials import Trials
from errpnet.evaluation.results import write_config
from errpnet.messages import ErrpnetError, Notes, collect_notes, listing
from errpnet.preprocess.classes import check_events
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.prepare import prepare_trials
from errpnet.preprocess.settings import (
    Adaptable,
    Preprocessing,
    PreprocessSettings,
    shared_settings,
)
from errpnet.report.analysis import analysis_sections, analysis_summary
from errpnet.report.page import Listing, Section, plots_of, write_report
from errpnet.report.paper_analysis import paper_analysis_sections
from errpnet.settings import Names, Text
from errpnet.storage import atomic, write_csv
from errpnet.training.splits import derive_seed
from errpnet.workflows.file_list import announce, write_file_list
from errpnet.workflows.folders import output_folder

_TITLE = "Errors against correct trials"
_TRAINING_KEYS = ("model", "crop", "cv", "trainer", "online", "metric")  # an experiment's


class AnalyzeCommand(AnalysisSettings, extra="ignore"):
    """All of ``conf/analyze.yaml``: the analyses, and the data that they are run on."""

    plugins: Names = ()
    data: dict[str, Any]
    preprocess: PreprocessSettings
    out: Text | None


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
    trials: Trials, *, experiment: str | None = None, out: str | Path | None = None, **settings: Any
) -> Analysis:
    """Compare errors with correct trials as ``errpnet analyze`` does.

    The analyses are ERP waveforms with their peaks, scalp maps, Fisher scores and cluster
    permutation tests; each session's scalp map, and an ANOVA between sessions; event-related
    synchronisation (ERS) from Morlet wavelets; and coherence and the phase slope index from MVAR
    models. One that the trials are too short or too few for is left out, with the reason in the
    notes.

    Args:
        trials: From `load_trials`: ``(trials, channels, times)`` in volts, of one subject or many.
            Unlabelled ones are ignored. For every analysis, cut them wide:
            ``preprocess={"tmin": -1, "tmax": 1.5}``.
        experiment: Start from a paper's settings, such as ``"omedes"``. The trials stay as given.
        out: A new folder for the report, its figures and its tables. Without it, none is written.
        settings: Changes to ``conf/analyze.yaml``, in seconds from the event and in Hz:
            ``channels=["Cz"]``, ``window=[-0.2, 0.8]``, ``breakdown="size"``,
            ``connectivity={"order": 6}``, ``ers=None``.

    Returns:
        An `Analysis`, with a ``summary``, ``tables`` (data frames), ``figures`` (matplotlib),
        ``notes`` and the ``folder``. In the tables, times are in seconds, amplitudes in microvolts
        and changes of power in percent.

    Raises:
        ErrpnetError: If a setting cannot be used, or no subject has two trials of each class.

    Example:
        >>> wide = {"tmin": -1, "tmax": 1.5}
        >>> trials = errpnet.load_trials({"name": "simulated"}, preprocess=wide)
        >>> analysis = errpnet.analyze(trials, connectivity=None)
        >>> analysis.tables["peaks"].head()
        >>> analysis.figures["waveforms"].savefig("waveforms.pdf")
    """
    if not isinstance(trials, Trials):
        raise ErrpnetError(
            f"analyze takes Trials, not {type(trials).__name__}. Get them from errpnet.load_trials."
        )
    config = compose("analyze", [f"experiment={experiment}"] if experiment else [])
    defaults = {key: config[key] for key in AnalysisSettings.model_fields}
    config = with_settings(defaults, settings, "analyze")
    checked = AnalysisSettings.parse(config)
    trials = trials[trials.y >= 0]
    _check_breakdown(checked, [trials.meta])
    rows = trials.meta.groupby("subject", sort=False).indices
    group = GroupAnalysis(checked, sum(has_both_classes(trials.y[r]) for r in rows.values()))
    with (
        collect_notes() as notes,
        nullcontext() if out is None else output_folder(str(out), "analyze") as folder,
    ):
        announce(trials, notes)
        for subject, indices in rows.items():
            _add(group, str(subject), trials[indices])
        config |= {"preprocess": trials.preprocessing}
        if experiment:
            config["experiment"] = experiment
        return _finish(group, config, notes, folder, _TITLE, trials)


def analyze_dataset(config: Config, progress: Progress) -> Analysis:
    """Run the job that a resolved ``conf/analyze.yaml`` describes, a subject at a time."""
    config = {key: value for key, value in config.items() if key not in _TRAINING_KEYS}
    settings = AnalyzeCommand.parse(config)
    dataset = open_dataset(settings.data)
    with (
        collect_notes() as notes,
        output_folder(settings.out, "analyze") as folder,
        tempfile.TemporaryDirectory(prefix="errpnet-") as scratch,
    ):
        announce(dataset, notes)
        files = {name: Path(scratch, str(n)) for n, name in enumerate(dataset.subjects)}
        check_events(dataset)
        headers = _store(dataset, settings.preprocess, files, progress)
        if len({(t.channels, t.sfreq, t.tmin, t.n_times) for t in headers}) > 1:
            adapted = [Preprocessing.of(header) for header in headers]
            shared = shared_settings(settings.preprocess, adapted)
            headers = _store(dataset, shared, files, progress)
        check_events(dataset, [header.meta for header in headers])
        _check_breakdown(settings, [header.meta for header in headers])

        group = GroupAnalysis(settings, sum(has_both_classes(header.y) for header in headers))
        for done, (subject, file) in enumerate(files.items()):
            progress("Analysing", done, len(files))
            _add(group, subject, pickle.loads(file.read_bytes()))
        progress("Analysing", len(files), len(files))
        data = settings.data
        name = Path(data["path"]).resolve().name if data["name"] == "files" else data["name"]
        config |= {"out": str(folder)}
        return _finish(group, config, notes, folder, f"{_TITLE}: {name}", dataset)


def _store(
    dataset: Dataset, request: Adaptable, files: Mapping[str, Path], progress: Progress
) -> list[Trials]:
    """Put each subject's trials in its file, and give them back without their signals."""
    headers = []
    for done, (subject, file) in enumerate(files.items()):
        progress("Reading", done, len(files))
        trials = prepare_trials(dataset.only(subject), request)
        trials = trials if (trials.y >= 0).all() else trials[trials.y >= 0]
        with atomic(file) as scratch, scratch.open("wb") as stream:
            pickle.dump(trials, stream, pickle.HIGHEST_PROTOCOL)
        headers.append(replace(trials, x=np.empty((0, *trials.x.shape[1:]), "f"), eog=None))
    progress("Reading", len(files), len(files))
    return headers


def _check_breakdown(settings: AnalysisSettings, metas: Sequence[pd.DataFrame]) -> None:
    columns = dict.fromkeys(name for meta in metas for name in meta.dropna(axis=1, how="all"))
    if settings.breakdown is not None and settings.breakdown not in columns:
        raise ErrpnetError(
            f"No trial has a '{settings.breakdown}'. "
            f"Set breakdown to one of: {listing(columns, 40)}."
        )


def _add(group: GroupAnalysis, subject: str, trials: Trials) -> None:
    """Fit the cleaning to all of a subject's trials, since nothing is predicted here."""
    if (steps := Preprocessing.of(trials).cleaning) and has_both_classes(trials.y):
        _, trials = Cleaning.fit(steps, trials, derive_seed(group.settings.seed, subject))
    group.add(subject, trials)


def _finish(
    group: GroupAnalysis,
    config: Config,
    notes: Notes,
    folder: Path | None,
    title: str,
    data: Dataset | Trials,
) -> Analysis:
    tables = group.tables()
    summary = analysis_summary(tables, group.settings.alpha, data.simulated)
    sections = paper_analysis_sections(config, tables, simulated=data.simulated)
    sections += analysis_sections(tables, group)
    if folder is not None:
        write_config(folder, config)
        write_file_list(folder, data)
        for name, table in tables.items():
            write_csv(folder / f"{name}.csv", table)
        sections.append(Section("Settings", [Listing(to_yaml(config), "The resolved config")]))
        write_report(folder, title, summary, sections, notes.lines(), simulated=data.simulated)
    figures = {plot.name: plot.figure for plot in plots_of(sections)}
    return Analysis(summary, tables, figures, notes.lines(), folder)
