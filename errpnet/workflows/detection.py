"""``errpnet detect``: replay recordings, or follow a live stream."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from errpnet.aliases import Progress, no_progress
from errpnet.config import Config, group_config
from errpnet.data.catalog import open_dataset
from errpnet.data.events import check_present
from errpnet.evaluation.continuous.matching import align_to_window_grid, event_times
from errpnet.evaluation.continuous.scoring import (
    BlockScore,
    Overview,
    mean_over_subjects,
    overview,
    score_by,
)
from errpnet.evaluation.results import FORMAT_VERSION, write_config
from errpnet.execution.resources import pick_device
from errpnet.messages import ErrpnetError, collect_notes, notify
from errpnet.online.checkpoint_settings import (
    RULE_KEYS,
    check_causal,
    choose_rule,
    online_defaults,
    online_settings,
    volts_per,
)
from errpnet.online.detector import Detection
from errpnet.online.live import Listener, StreamSettings
from errpnet.online.log import Log
from errpnet.online.replay import play
from errpnet.online.rule import Rule
from errpnet.processes import limited_threads
from errpnet.report.online import detector_sections, headline
from errpnet.report.page import write_report
from errpnet.storage import write_json
from errpnet.training.checkpoint import Checkpoint
from errpnet.values import as_names
from errpnet.workflows.folders import output_folder


@dataclass(frozen=True)
class Detected:
    """How many windows were scored and were detections, and the scores if errors were known."""

    folder: Path
    rule: Rule
    windows: int
    detections: int
    metrics: dict[str, Any] | None = None


def replay(config: Config, progress: Progress = no_progress) -> Detected:
    """Write ``detections.csv`` and ``posteriors.csv``, and a report where errors are marked."""
    if config["data"]["name"] == "files" and config["data"]["path"] is None:
        raise ErrpnetError(
            "detect needs a signal. Set data.path to a recording, or stream to an LSL stream."
        )
    for key in ("markers", "duration"):
        if config[key] is not None:
            raise ErrpnetError(f"{key} is for a live stream. Leave it out, or set stream.")
    checkpoint, rule, options = _open(config)
    dataset, stored = open_dataset(config["data"]), online_settings(checkpoint)
    if checkpoint.simulated and not dataset.simulated:
        notify("The checkpoint was trained on simulated data, so its scores here mean little.")
    classes = (dataset.error or checkpoint.error, dataset.correct or checkpoint.correct)
    typed = {"data.error": dataset.error, "data.events": dataset.unlabelled}
    typed |= {"data.correct": dataset.correct, "start": as_names(config["start"])}
    grid = {k: sorted({*online_defaults()[k], getattr(rule, k)}) for k in ("threshold", "count")}
    block_scores, seen = [], []
    with collect_notes() as notes, output_folder(config["out"], "detect") as folder:
        log = Log(folder, lambda: write_config(folder, config), ["source"])
        for done, source in enumerate(dataset.sources):
            progress("Replaying", done, len(dataset.sources))
            recording = source.load()
            seen.append(recording.events[["event", "code"]])
            if len(seen) == len(dataset.sources):
                check_present(pd.concat(seen), dict(typed))
            trace = [np.empty((0, 3))]
            with limited_threads(1):
                for windows, detections in play(recording, checkpoint, options):
                    log.add(windows, detections, recording.name)
                    trace.append(np.array(windows).reshape(-1, 3))
            if options["events"]:
                continue
            if not sum(map(len, trace)):
                notify("No window is scored: the sound signal is too short.", recording.name)
            if recording.name in stored.get("sources", ()):
                notify(
                    "The checkpoint was trained on a recording of this name. If it is the same, "
                    "these scores flatter: the training run's report has those of unseen blocks.",
                    recording.name,
                )
            true_events = event_times(recording, *classes, options["start"])
            seconds = recording.signals.shape[-1] / recording.sfreq
            matcher, p = align_to_window_grid(
                np.concatenate(trace), seconds, true_events, checkpoint, rule, stored["tolerance"]
            )
            tally = matcher.tally(p, rule, *grid.values())
            ids = {"subject": source.subject, "session": source.session}
            block_scores.append(BlockScore.of(ids, matcher, p, rule, tally))
        log.open()
        metrics = None
        if any(len(block.at_errors) for block in block_scores):
            view = overview(block_scores, grid["threshold"], grid["count"], stored["tolerance"])
            title = f"{Path(config['checkpoint']).name} replayed"
            metrics = _report(folder, title, block_scores, view, notes.lines(), dataset.simulated)
    return Detected(folder, rule, log.windows, log.detections, metrics)


def listen(config: Config, say: Callable[[str], None]) -> Detected:
    """Follow a stream until it ends or Ctrl-C, writing each row as it comes."""
    data = config["data"]
    if data["name"] != "files" or data["path"] is not None:
        raise ErrpnetError("detect takes a recording or a stream. Set data.path or stream alone.")
    for key, default in group_config("data", "files").items():
        if key not in ("events", "unit") and data[key] != default:
            raise ErrpnetError(
                f"data.{key} is for recordings. A stream takes data.events, data.unit and markers."
            )
    if data["unit"] != "auto" and volts_per(data["unit"]) is None:
        raise ErrpnetError(f"data.unit={data['unit']} is not known. Set it to auto, V, mV or uV.")
    checkpoint, rule, options = _open(config)
    markers = None if config["markers"] is None else str(config["markers"])
    if markers is None and (options["events"] or config["start"] is not None):
        raise ErrpnetError(
            "start and data.events name markers. Set markers to the LSL stream that sends them."
        )
    if markers is None and options["start"]:
        notify("Without markers there is no dead time at a trial's start, as there was in tuning.")
    if markers is not None and not (options["events"] or options["start"]):
        raise ErrpnetError(
            f"No event of {markers} would be used. Set data.events to those to score, or start to "
            "the one that starts a trial."
        )
    limits = (config[key] for key in ("timeout", "max_lag", "duration"))
    link = StreamSettings(str(config["stream"]), markers, *limits, unit=data["unit"])  # type: ignore[misc]
    with output_folder(config["out"], "detect") as folder, limited_threads(1):
        log = Log(folder, lambda: write_config(folder, config))

        def keep(windows: list[Detection], detections: list[Detection]) -> None:
            log.add(windows, detections)
            for detection in detections:
                say(_line(detection))

        with suppress(KeyboardInterrupt):  # the usual way to end
            Listener(checkpoint, options, link, keep, say).run()
        log.open()
    return Detected(folder, rule, log.windows, log.detections)


def _open(config: Config) -> tuple[Checkpoint, Rule, dict[str, Any]]:
    """The checkpoint, the rule, and the keyword arguments of each `Detector`."""
    if config["checkpoint"] is None:
        raise ErrpnetError(
            "detect needs a model. Set checkpoint to a .ckpt file from errpnet train."
        )
    checkpoint = Checkpoint.load(config["checkpoint"], pick_device(config["device"], "device"))
    check_causal(checkpoint, config["checkpoint"])
    events = as_names(config["data"]["events"])
    changes = {key: config[key] for key in RULE_KEYS}
    rule = choose_rule(checkpoint, changes, config["false_alarms"], per_event=bool(events))
    start = config["start"]
    if start is None and not events:
        start = online_settings(checkpoint)["start"]
    options = {"threshold": rule.threshold} if events else asdict(rule)
    return checkpoint, rule, options | {"events": events, "start": as_names(start)}


def _report(
    folder: Path,
    title: str,
    block_scores: Sequence[BlockScore],
    view: Overview,
    notes: list[str],
    simulated: bool,
) -> dict[str, Any]:
    subjects = score_by(block_scores, ["subject"])
    metrics = {
        "simulated": simulated,
        "rule": asdict(block_scores[0].rule),
        "mean": mean_over_subjects(subjects),
        "subjects": subjects,
        "sessions": score_by(block_scores, ["subject", "session"]),
        "notes": notes,
    }
    sections = detector_sections(metrics, view)
    write_report(folder, title, headline(metrics), sections, notes, simulated=simulated)
    write_json(folder / "metrics.json", {"format_version": FORMAT_VERSION} | metrics)
    return metrics


def _line(detection: Detection) -> str:
    return f"Error at {detection.onset:.2f}, probability {detection.probability:.3f}"
