"""What goes into the report of a training run."""

from functools import partial
from pathlib import Path

from errpnet.aliases import Progress
from errpnet.config import to_yaml
from errpnet.evaluation.config import TrainConfig
from errpnet.evaluation.continuous.cross_validation import DetectorCrossValidation
from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS, overview
from errpnet.evaluation.controls.scoring import not_for_a_detector, score_controls
from errpnet.evaluation.cross_validation import CrossValidation
from errpnet.evaluation.plan import Outcomes
from errpnet.evaluation.results import Results
from errpnet.execution.pool import spread
from errpnet.report import online, training
from errpnet.report.controls import control_sections
from errpnet.report.overview import run_overview
from errpnet.report.page import Listing, Section, write_report
from errpnet.report.paper import paper_sections
from errpnet.report.subject_scores import scores_plot
from errpnet.stats.metrics import metric_named
from errpnet.workflows.cca_figures import cca_sections
from errpnet.workflows.cleaning import cleaning_sections
from errpnet.workflows.explanation import explanation_sections
from errpnet.workflows.methods import write_methods
from errpnet.workflows.run_folder import RunFolder


def conclude(
    plan: CrossValidation | DetectorCrossValidation,
    outcomes: Outcomes,
    progress: Progress,
    *,
    controls: bool,
) -> tuple[Results, list[Section]]:
    """The results with any ``controls``, and if there is to be a report, its sections."""
    config = plan.config
    if isinstance(plan, DetectorCrossValidation):
        results, blocks = plan.results(outcomes, progress)
        if controls:
            results.metrics["controls"] = not_for_a_detector(results.metrics)
        if not config.report:
            return results, []
        view = overview(blocks, plan.online.threshold, plan.online.count, plan.online.tolerance)
        sections = online.detector_sections(results.metrics, view)
        about = DETECTOR_METRICS[config.metric]
        sections[0].parts.insert(0, scores_plot(results.metrics, config.metric, about))
        sections += [*control_sections(results.metrics), *cca_sections(plan, progress)]
        return results, [*sections, *training.training_sections(results.curves)]
    results = plan.results(outcomes)
    if controls:
        results.metrics["controls"] = score_controls(plan, results.metrics, progress)
    if not config.report:
        return results, []
    # The last three read each subject's trials and checkpoint back, to hold one subject at a time.
    return results, [
        *training.score_sections(results, config.metric),
        *control_sections(results.metrics),
        *training.training_sections(results.curves),
        *explanation_sections(plan, results, progress),
        *cca_sections(plan, progress),
        *cleaning_sections(plan, progress),
    ]


def write_run_report(
    folder: RunFolder,
    plan: CrossValidation | DetectorCrossValidation,
    outcomes: Outcomes,
    results: Results,
    sections: list[Section],
) -> None:
    """Write ``report.html`` and the Methods, once the results have their config and notes."""
    config, metrics = folder.config, results.metrics
    if config.online:
        about = "as a detector"
        headline, metric = online.headline(metrics), DETECTOR_METRICS[config.metric]
    else:
        about = f"on {_data_name(config)}"
        headline = training.headline(metrics | {"caveats": []}, config.metric)  # they are worries
        metric = metric_named(config.metric)
    settings = Section("Settings", [Listing(to_yaml(results.config), "The resolved config")])
    methods = write_methods(folder.path, plan, outcomes, metrics)
    write_report(
        folder.path,
        f"{config.model['name']} {about}, {config.cv.name}",
        headline,
        [*paper_sections(results.config, metrics), *sections, methods, settings],
        metrics["notes"],
        simulated=metrics["simulated"],
        caveats=metrics.get("caveats", ()),
        overview=run_overview(metrics, config.metric, metric, sections),
        spread=partial(spread, trainer=config.trainer),
    )


def _data_name(config: TrainConfig) -> str:
    if config.data is None:
        return "trials from Python"
    name = config.data["name"]
    return Path(config.data["path"]).resolve().name if name == "files" else name
