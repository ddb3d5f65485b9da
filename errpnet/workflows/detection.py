"""``errpnet detect``: replay recordings, or follow a live stream."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import model_validator

from errpnet.aliases import Progress, no_progress
from errpnet.config import Config, group_config
from errpnet.data.dataset import Dataset, Source
from errpnet.data.events import LOCKED_TO
from errpnet.data.recall import with_eeg
from errpnet.data.recording import Recording
from errpnet.data.sequences import check_present
from errpnet.data.units import volts_per
from errpnet.evaluation.continuous.matching import align_to_window_grid, event_times
from errpnet.evaluation.continuous.scoring import BlockScore, overview, score_levels
from errpnet.evaluation.continuous.starts import note_missing_starts
from errpnet.evaluation.results import FORMAT_VERSION, write_config
from errpnet.execution.resources import pick_device
from errpnet.messages import ErrpnetError, collect_notes, notify
from errpnet.online.checkpoint_settings import (
    check_causal,
    choose_rule,
    start_events,
    stored_settings,
)
from errpnet.online.detector import Detection, Detector
from errpnet.online.event_watch import EventWatch
from errpnet.online.live import Listener, StreamSettings
from errpnet.online.log import Log
from errpnet.online.replay import play
from errpnet.online.rule import Rule, RuleSettings
from errpnet.processes import limited_threads
from errpnet.report.online import detector_sections, headline
from errpnet.report.page import write_report
from errpnet.settings import Names, Text
from errpnet.storage import write_json
from errpnet.training.checkpoint import Checkpoint
from errpnet.values import as_names
from errpnet.workflows.file_list import announce, write_file_list
from errpnet.workflows.folders import output_folder
from errpnet.workflows.remembered import open_for, remembered
from errpnet.workflows.trained_on import overlap, overlap_text, trained_on


class DetectSettings(RuleSettings, extra="ignore"):
    """The keys of ``conf/detect.yaml``, which explains them. ``live`` is None for a replay."""

    plugins: Names = ()
    data: dict[str, Any]
    checkpoint: Text | None
    out: Text | None
    device: Text
    start: Names | None
    live: StreamSettings | None

    @model_validator(mode="before")
    @classmethod
    def _group_stream_keys(cls, values: Config) -> Config:
        if values["stream"] is not None:
            return values | {"live": values | {"unit": values["data"].get("unit", "auto")}}
        for key in ("markers", "duration"):
            if values[key] is not None:
                raise ErrpnetError(f"{key} is for a live stream. Leave it out, or set stream.")
        return values | {"live": None}


@dataclass(frozen=True)
class Detected:
    """How many windows were scored and were detections, and the scores if errors were known."""

    folder: Path
    rule: Rule
    windows: int
    detections: int
    metrics: dict[str, Any] | None = None


def replay(settings: DetectSettings, config: Config, progress: Progress = no_progress) -> Detected:
    """Write ``detections.csv`` and ``posteriors.csv``, and a report where errors are marked."""
    if settings.data["name"] == "files" and settings.data["path"] is None:
        raise ErrpnetError(
            "detect needs a signal. Set data.path to a recording, or stream to an LSL stream."
        )
    checkpoint, rule, events, start = _set_up(settings)
    mask = settings.data.get("mask")
    new_detector = partial(Detector, checkpoint, rule=rule, events=events, start=start, mask=mask)
    stored = stored_settings(checkpoint)
    dataset = open_for(checkpoint, settings.data)
    if checkpoint.simulated and not dataset.simulated:
        notify("The checkpoint was trained on simulated data, so its scores here mean little.")
    classes = (dataset.error or checkpoint.error, dataset.correct or checkpoint.correct)
    named = {"data.error": dataset.error, "data.events": dataset.unlabelled}
    named |= {"data.correct": dataset.correct, "start": settings.start or ()}
    defaults = group_config("online", "default")
    thresholds = sorted({*defaults["threshold"], rule.threshold})
    counts = sorted({*defaults["count"], rule.count})
    scored = replace(dataset, error=classes[0], correct=classes[1])
    if events:
        scored = replace(dataset, error=(), correct=())
    blocks, seen, known = [], [], []
    with collect_notes() as notes, output_folder(settings.out, "detect") as folder:
        announce(dataset, notes)
        log = Log(folder, partial(_describe, folder, config, dataset), ["source"])
        for done, source in enumerate(dataset.sources):
            progress("Replaying", done, len(dataset.sources))
            recording = with_eeg(source.load(), checkpoint.preprocessing.inputs)
            seen.append(recording.events.filter(["event", "code", LOCKED_TO]))
            if len(seen) == len(dataset.sources):
                check_present(pd.concat(seen), dict(named))
            trace = [np.empty((0, 3))]
            with limited_threads(1):
                for windows, detections in play(recording, new_detector):
                    log.add(windows, detections, recording.name)
                    trace.append(np.array(windows).reshape(-1, 3))
            known.append(trained_on(checkpoint, _already_read(scored, source, recording)))
            if events:
                continue
            if not sum(map(len, trace)):
                notify("No window is scored: the sound signal is too short.", recording.name)
            by_name_only = not checkpoint.decoder.trial_fingerprints.sets()
            if by_name_only and recording.name in stored.get("sources", ()):
                notify(
                    "The checkpoint was trained on a recording of this name. If it is the same, "
                    "these scores flatter: the training run's report has those of unseen blocks.",
                    recording.name,
                )
            true_events = event_times(recording, *classes, start)
            note_missing_starts(true_events.starts, true_events.errors, start, recording.name)
            seconds = recording.signals.shape[-1] / recording.sfreq
            matcher, p = align_to_window_grid(
                np.concatenate(trace), seconds, true_events, checkpoint, rule, stored["tolerance"]
            )
            tally = matcher.tally(p, rule, thresholds, counts)
            ids = {"subject": source.subject, "session": source.session}
            blocks.append(BlockScore.of(ids, matcher, p, rule, tally))
        log.open()
        trained = overlap(np.concatenate(known))
        if not any(len(block.at_errors) for block in blocks):
            if trained["n_trials"]:
                notify(overlap_text(trained))
            return Detected(folder, rule, log.windows, log.detections)
        metrics = {"simulated": dataset.simulated, "rule": asdict(rule)}
        metrics |= score_levels(blocks) | {"notes": notes.lines()}
        summary = headline(metrics)
        if trained["n_trials"]:
            new = [block for block, found in zip(blocks, known, strict=True) if not found.any()]
            unseen = score_levels(new) if any(len(block.at_errors) for block in new) else None
            metrics["trained_on"] = trained | {"unseen": unseen}
            metrics["notes"] = [*notes.lines(), overlap_text(trained)]
            summary += f" {caveat(metrics)}"
        view = overview(blocks, thresholds, counts, stored["tolerance"])
        sections = detector_sections(metrics, view)
        title = f"{Path(str(settings.checkpoint)).name} replayed"
        write_report(folder, title, summary, sections, notes.lines(), simulated=dataset.simulated)
        write_json(folder / "metrics.json", {"format_version": FORMAT_VERSION} | metrics)
    return Detected(folder, rule, log.windows, log.detections, metrics)


def caveat(metrics: dict[str, Any]) -> str:
    """How many of a replay's trials were trained on, and the scores of the other recordings."""
    text, unseen = overlap_text(metrics["trained_on"]), metrics["trained_on"]["unseen"]
    if unseen is None:
        return f"{text} For an honest score, use new recordings or the training run's report."
    others = headline(unseen | {"simulated": metrics["simulated"]})
    return f"{text} In the recordings that hold none of them: {others}"


def _already_read(dataset: Dataset, source: Source, recording: Recording) -> Dataset:
    """A data set of one recording, whose file is neither parsed again nor hashed for the cache."""
    return replace(dataset, sources=(replace(source, load=lambda: recording, fingerprint=None),))


def _describe(folder: Path, config: Config, dataset: Dataset) -> None:
    write_config(folder, config)
    write_file_list(folder, dataset)


def listen(settings: DetectSettings, config: Config, say: Callable[[str], None]) -> Detected:
    """Follow a stream until it ends or Ctrl-C, writing each row as it comes."""
    data, live = settings.data, settings.live
    if live is None or data["name"] != "files" or data["path"] is not None:
        raise ErrpnetError("detect takes a recording or a stream. Set data.path or stream alone.")
    for key, default in group_config("data", "files").items():
        if key not in ("events", "unit", "delay", "mask") and data[key] != default:
            raise ErrpnetError(
                f"data.{key} is for recordings. A stream takes data.events, data.unit, data.delay, "
                "data.mask and markers."
            )
    if live.unit != "auto" and volts_per(live.unit) is None:
        raise ErrpnetError(f"data.unit={live.unit} is not known. Set it to auto, V, mV or uV.")
    checkpoint, rule, events, start = _set_up(settings)
    timing = {key: data[key] for key in ("delay", "mask")}
    new_detector = partial(Detector, checkpoint, rule=rule, events=events, start=start, **timing)
    if live.markers is None and (given := [key for key in timing if timing[key] is not None]):
        raise ErrpnetError(f"data.{given[0]} is for markers. Leave it out, or set markers.")
    if live.markers is not None:
        remembered(checkpoint, timing | {"markers": [], "at": []})  # says what is taken over
        EventWatch(events, checkpoint, **timing, per_event=bool(events))  # refuses before waiting
    if live.markers is None and (events or settings.start is not None):
        raise ErrpnetError(
            "start and data.events name markers. Set markers to the LSL stream that sends them."
        )
    if live.markers is None and start:
        notify("Without markers there is no dead time at a trial's start, as there was in tuning.")
    if live.markers is not None and not (events or start):
        raise ErrpnetError(
            f"No event of {live.markers} would be used. Set data.events to those to score, or "
            "start to the one that starts a trial."
        )
    with output_folder(settings.out, "detect") as folder, limited_threads(1):
        log = Log(folder, lambda: write_config(folder, config))

        def record(windows: list[Detection], detections: list[Detection]) -> None:
            log.add(windows, detections)
            for detection in detections:
                say(f"Error at {detection.onset:.2f}, probability {detection.probability:.3f}")

        with suppress(KeyboardInterrupt):  # the usual way to end
            Listener(new_detector, live, record, say).run()
        log.open()
    return Detected(folder, rule, log.windows, log.detections)


def _set_up(settings: DetectSettings) -> tuple[Checkpoint, Rule, Names, Names]:
    """The checkpoint, the rule, the events to score, and those that start a trial."""
    if settings.checkpoint is None:
        raise ErrpnetError(
            "detect needs a model. Set checkpoint to a .ckpt file from errpnet train."
        )
    checkpoint = Checkpoint.load(settings.checkpoint, pick_device(settings.device, "device"))
    check_causal(checkpoint, settings.checkpoint)
    events = as_names(settings.data["events"])
    rule = choose_rule(checkpoint, settings, per_event=bool(events))
    return (
        checkpoint,
        rule,
        events,
        start_events(checkpoint, settings.start, per_event=bool(events)),
    )
