"""``errpnet compare``: read runs, name them, test their differences and write the report."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from errpnet.evaluation.comparison import ERROR_BARS, TESTS, Comparison, compare_runs
from errpnet.evaluation.matching import differing_settings, with_metric
from errpnet.evaluation.results import Results, read_results
from errpnet.messages import ErrpnetError, check_choice, listing, notify
from errpnet.report.comparison import comparison_sections, footnotes, verdict
from errpnet.report.comparison_overview import comparison_overview
from errpnet.report.page import write_report
from errpnet.stats.metrics import check_headline, metric_named, trial_metrics
from errpnet.stats.paired_tests import CORRECTIONS
from errpnet.storage import write_csv
from errpnet.workflows.folders import output_folder

Run = str | Path | Results
_LONGEST_LABEL = 48  # characters of settings that may go into a run's name


def compare(
    runs: Run | Sequence[Run] | Mapping[str, Run],
    baseline: Run | None = None,
    *,
    metric: str | None = None,
    test: str = "sign_flip",
    correction: str = "max_t",
    out: str | Path | None = None,
    error_bars: str = "interval",
) -> Comparison:
    """Test which of several runs on the same folds is better.

    Args:
        runs: Run folders or `Results`, as a list or as a dictionary by name. In a list, a folder
            of runs stands for all of them.
        baseline: A run, or a run's name, to set each of the others against. None tests every pair.
        metric: By default the runs' own headline metric, or ``auc`` if theirs differ.
        test: The test across subjects that decides: ``sign_flip``, ``t``, ``wilcoxon`` or ``tang``.
        correction: For multiple comparisons: ``max_t``, ``holm``, ``bonferroni``, ``fdr`` or
            ``none``.
        out: A new folder for the tables and ``report.html``. Without it nothing is written.
        error_bars: In the figure of each subject's scores: the 95% ``interval``, the
            ``standard_error`` over splits, or ``none``. The tables have both.

    Returns:
        The tables ``scores``, ``subjects``, ``sessions``, ``across`` and ``within``, as data
        frames.

    Example:
        >>> errpnet.compare(["runs/fusion", "runs/eegnet"], baseline="eegnet").across
    """
    check_choice("test", test, list(TESTS))
    check_choice("correction", correction, CORRECTIONS)
    check_choice("error_bars", error_bars, ERROR_BARS)
    named, chosen = _gather(runs, baseline)
    if online := [name for name, run in named.items() if run.metrics.get("online")]:
        raise ErrpnetError(
            f"{online[0]} scores a detector on continuous signal, which compare cannot test. "
            "Give runs that were trained without online=."
        )
    headlines = {run.metrics.get("headline", "auc") for run in named.values()}
    if metric is None:
        metric = next(iter(headlines)) if len(headlines) == 1 else "auc"
    # A plugin's metric that led a run, and that all runs have, is compared without the plugin.
    stored = [
        name for name in headlines if all(name in run.metrics["mean"] for run in named.values())
    ]
    check_headline(metric, trial_metrics() | {name: metric_named(name) for name in stored})
    named = {name: with_metric(run, metric) for name, run in named.items()}
    if test == "tang" and any(run.metrics["cv"] == "calibration" for run in named.values()):
        raise ErrpnetError(
            "test=tang shuffles folds, and those of cv=calibration are training sizes. "
            "Set test to sign_flip, t or wilcoxon."
        )
    comparison = compare_runs(named, chosen, metric, test, correction, error_bars)
    for note in comparison.notes:
        notify(note)
    if out is not None:
        _write(comparison, named, str(out))
    return comparison


def _write(comparison: Comparison, runs: Mapping[str, Results], out: str) -> None:
    with output_folder(out, "compare") as folder:
        settings = differing_settings(list(runs.values()))
        first = next(iter(runs.values()))
        write_report(
            folder,
            f"{len(runs)} runs compared, {first.metrics['cv']}",
            verdict(comparison),
            comparison_sections(comparison, settings),
            simulated=any(run.metrics["simulated"] for run in runs.values()),
            caveats=footnotes(comparison.caveats)[1],
            overview=comparison_overview(comparison),
        )
        for name in ("scores", "subjects", "sessions", "across", "within", "sizes"):
            if len(table := getattr(comparison, name)):
                write_csv(folder / f"{name}.csv", table)


def _gather(
    runs: Run | Sequence[Run] | Mapping[str, Run], baseline: Run | None
) -> tuple[dict[str, Results], str | None]:
    """The runs by name, and the baseline's name. A baseline that is not among them is added."""
    if isinstance(runs, Mapping):
        sources = [_source(run) for run in runs.values()]
    else:
        listed = runs if isinstance(runs, Sequence) and not isinstance(runs, str) else [runs]
        sources = [run for entry in listed if entry is not None for run in _inside(_source(entry))]
    for index, source in enumerate(sources):
        if _place(source, sources) != index:
            raise ErrpnetError(f"{source} is among the runs twice. Give each run once.")
    results = [_read(source) for source in sources]
    given = [str(name) for name in runs] if isinstance(runs, Mapping) else []
    names = given or _names(results, sources)

    place = None
    if baseline is not None and not isinstance(baseline, Results) and str(baseline) in names:
        place = names.index(str(baseline))
    elif baseline is not None and (place := _place(extra := _source(baseline), sources)) is None:
        if isinstance(extra, Path) and not extra.is_dir():
            raise ErrpnetError(
                f"baseline={baseline} is neither a folder nor a run's name. Set it to a run "
                f"folder, or to one of: {listing(names, 40)}."
            )
        place = len(sources)
        sources.append(extra)
        results.append(_read(extra))
        names = _distinct([*given, "baseline"]) if given else _names(results, sources)
    if len(results) < 2:
        raise ErrpnetError(
            f"A comparison needs two runs or more, and got {len(results)}. "
            "Give the folders that errpnet train wrote: runs=[RUN1,RUN2]."
        )
    return dict(zip(names, results, strict=True)), None if place is None else names[place]


def _source(run: object) -> Path | Results:
    if isinstance(run, Results):
        return run
    # On the command line, a folder named 1 arrives as a number.
    if isinstance(run, str | os.PathLike | int | float):
        return Path(str(run)).expanduser()
    raise ErrpnetError(
        f"{type(run).__name__} is not a run. Give a run folder, or what cross_validate returned."
    )


def _read(source: Path | Results) -> Results:
    return source if isinstance(source, Results) else read_results(source)


def _place(source: Path | Results, sources: Sequence[Path | Results]) -> int | None:
    def identity(run: Path | Results) -> object:
        return run.resolve() if isinstance(run, Path) else id(run)

    return next((i for i, run in enumerate(sources) if identity(run) == identity(source)), None)


def _inside(source: Path | Results) -> Sequence[Path | Results]:
    """The finished runs in a folder of runs, or else the source itself."""
    if isinstance(source, Results) or (source / "metrics.json").is_file():
        return [source]
    folders = sorted(path for path in source.glob("[!.]*") if path.is_dir())
    finished = [
        folder
        for folder in folders
        if (folder / "metrics.json").is_file() and (folder / "folds.csv").is_file()
    ]
    if finished and (others := [folder.name for folder in folders if folder not in finished]):
        notify(f"Left out, as they are not finished runs of train: {listing(others)}.", str(source))
    return finished or [source]


def _names(results: Sequence[Results], sources: Sequence[Path | Results]) -> list[str]:
    """Each run's model. Runs of one model add the settings that differ, or else their folders."""
    models = [str(run.metrics["model"]) for run in results]
    names = list(models)
    for model in dict.fromkeys(models):
        places = [place for place, other in enumerate(models) if other == model]
        if len(places) == 1:
            continue
        settings = differing_settings([results[place] for place in places])
        settings = {key: values for key, values in settings.items() if not key.startswith("cv.")}
        labels = [
            " ".join(
                f"{key.removeprefix('model.')}={values[i]}" for key, values in settings.items()
            )
            for i in range(len(places))
        ]
        if len(set(labels)) < len(labels) or max(map(len, labels)) > _LONGEST_LABEL:
            folders = [sources[place] for place in places]
            labels = [run.resolve().name if isinstance(run, Path) else "" for run in folders]
        for place, label in zip(places, labels, strict=True):
            names[place] = label if model in label else f"{model} {label}".strip()
    return _distinct(names)


def _distinct(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [f"{name} #{n}" if counts[name] > 1 else name for n, name in enumerate(names, 1)]
