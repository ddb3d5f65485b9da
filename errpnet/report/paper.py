"""The section of a preset's report that sets its paper's scores beside the run's."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
import yaml

from errpnet.config import compose
from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS
from errpnet.messages import counted, listing
from errpnet.report.page import Section, Table, cell_text
from errpnet.stats.metrics import mean_defined, trial_metrics

Entry = Mapping[str, Any]

# The settings that can change a score, but for the data and the seed.
_PROTOCOL = ("preprocess", "model", "cv", "online", "sweep", "transfer", "cost", "callbacks")
_ADDITIONS = ("cv.permutations",)  # these only add to a run


def paper_sections(config: Entry, metrics: Entry) -> list[Section]:
    """From a run's resolved config and its metrics. Empty unless it ran a paper's experiment."""
    paper = paper_of(config)
    if paper is None:
        return []
    mean = metrics["mean"]
    counts = len(metrics["subjects"]), mean["n_trials"], mean["n_errors"]
    parts: list[Any] = [data_verdict(paper, config, counts, simulated=metrics["simulated"])]
    model, scores = config["model"]["name"], paper.get("scores", {})
    overrides = [f"experiment={config['experiment']}"]
    if model in scores:
        overrides += [f"model={model}", *paper.get("overrides", {}).get(model, ())]
    if scores and bool(config.get("online")) == config["experiment"].endswith("_online"):
        parts.append(_scores(paper, config, metrics))
    elif scores:
        parts.append("No scores are set side by side: only one of the two is a sliding detector's.")
    if "remark" in paper:
        parts.append(paper["remark"])
    preset = compose("train", overrides)
    changed = departures(config, preset, _PROTOCOL)
    changed += departures(config["trainer"], preset["trainer"], ["precision"], "trainer.")
    return [Section(f"Beside {paper['name']}", [*parts, departure_part(changed)])]


def paper_of(config: Entry) -> Entry | None:
    """The entry of ``papers.yaml`` for a config's experiment."""
    return _papers().get(str(config.get("experiment")))


def data_verdict(paper: Entry, config: Entry, counts: Sequence[int], *, simulated: bool) -> str:
    """Whether the data is the paper's. ``counts`` are of its subjects, trials and errors."""
    theirs = f"The paper's is from {paper['recordings']}."
    no_test = "so these results neither confirm nor contradict it."
    if simulated:
        return f"The data is simulated, and not the paper's, {no_test} {theirs}"
    if "public" not in paper:
        return (
            f"The data is taken not to be the paper's, which has no public source, {no_test} "
            f"{theirs}"
        )
    wanted = [paper["public"][key] for key in ("n_subjects", "n_trials", "n_errors")]
    if _is_named(paper, config) and list(counts) == wanted:
        return f"The data is the paper's, all of it: {_counts(counts)}."
    if _is_named(paper, config):
        return (
            f"The data is from the paper's data set, but not its trials: {_counts(counts)}, "
            f"where the paper has {_counts(wanted)}."
        )
    if list(counts) == wanted:
        return f"The data seems to be the paper's: both have {_counts(counts)}."
    return f"The data is not the paper's, {no_test} {theirs}"


def departures(
    config: Entry, preset: Entry, keys: Sequence[str], prefix: str = ""
) -> list[tuple[str, str, str]]:
    """``(setting, the preset's value, the run's)`` for each under ``keys`` that differs."""
    rows: list[tuple[str, str, str]] = []
    for key in keys:
        if key in config:
            rows += _differences(prefix + key, preset.get(key), config[key])
    return rows


def departure_part(changed: Sequence[tuple[str, str, str]]) -> str | Table:
    adapted = "The notes say what the data made errpnet change."
    if not changed:
        return f"The settings are the preset's. {adapted}"
    rows = pd.DataFrame(changed, columns=["Setting", "The preset", "This run"])
    caption = f"Where this run's settings depart from the preset. {adapted}"
    return Table(rows, caption, name="departures")


@cache
def _papers() -> dict[str, Entry]:
    return yaml.safe_load(files("errpnet.report").joinpath("papers.yaml").read_bytes())


def _is_named(paper: Entry, config: Entry) -> bool:
    data = config.get("data") or {}
    return data.get("dataset", data.get("name")) in paper.get("public", {}).get("names", ())


def _counts(counts: Sequence[int]) -> str:
    subjects, trials, errors = map(counted, counts, ("subject", "trial", "error"))
    return f"{subjects} and {trials} with {errors}"


def _scores(paper: Entry, config: Entry, metrics: Entry) -> Table:
    """A row per metric. A model that the paper lacks stands beside the paper's own."""
    model = config["model"]["name"]
    theirs = model if model in paper["scores"] else next(iter(paper["scores"]))
    known = DETECTOR_METRICS if config.get("online") else trial_metrics()
    sessions = paper["public"]["sessions"] if _is_named(paper, config) else ()
    rows = []
    for name, values in paper["scores"][theirs].items():
        row = {"Score": known[name].title}
        for index, (column, value) in enumerate(zip(paper["columns"], values, strict=True)):
            row[f"Paper, {column}"] = f"{value:g}"
            if sessions:
                ours = [s[name] for s in metrics["sessions"] if s["session"] == sessions[index]]
                row[f"This run, {column}"] = cell_text(mean_defined(ours))
        ends = metrics["mean"]["intervals"].get(name) or [math.nan]
        interval = "" if pd.isna(ends).any() else f" ({' to '.join(map(cell_text, ends))})"
        row["This run"] = cell_text(metrics["mean"][name]) + interval
        rows.append(row)
    caption = f"The paper's {theirs} ({paper['source']}), and this run's with its 95% interval."
    if theirs != model:
        caption = (
            f"The paper does not score {model}, which stands here beside the paper's {theirs} "
            f"({paper['source']}). Its models are: {listing(paper['scores'])}."
        )
    return Table(pd.DataFrame(rows), caption, name="paper")


def _differences(key: str, preset: Any, run: Any) -> Iterator[tuple[str, str, str]]:
    if not (isinstance(preset, Mapping) and isinstance(run, Mapping)):
        if preset != run and key not in _ADDITIONS:
            yield key, _typed(preset), _typed(run)
    elif preset.get("name") != run.get("name"):  # another entry of a group, with keys of its own
        yield key, _typed(preset.get("name")), _typed(run.get("name"))
    else:
        for name in run:
            yield from _differences(f"{key}.{name}", preset.get(name), run[name])


def _typed(value: Any) -> str:
    """A value as on the command line. A whole group of settings is ``on``."""
    if isinstance(value, Mapping):
        return "on"
    if isinstance(value, list | tuple):
        return f"[{listing(map(_typed, value))}]"
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)
