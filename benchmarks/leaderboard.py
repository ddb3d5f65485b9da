"""Rewrite the tables of docs/leaderboard.md: ``python -m benchmarks.leaderboard [FOLDER]``.

Each run is a real ``errpnet train`` command. One that FOLDER already holds is not run again.
"""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import errpnet
from benchmarks.harness import Skip, machine
from benchmarks.runs import OTHER_DATA, Runs
from errpnet.config import options

PAGE = Path(__file__).parents[1] / "docs" / "leaderboard.md"
PEERS = ("windowed_means", "tangent_space_paper", "mdm", "eegnet")
# The page names these, which would take two cores too long.
TOO_SLOW = {"convnet_paper", "convnet_fcz_cz", "braindecode", "shallow", "deep4", "dbn"}
TOO_SLOW |= {"majority_vote", "crest", "crest_wm", "drm_s", "drm_t", "drm_st"}
NEEDS_PLUGIN = {"module"}
WITHIN_ONLY = ("tangent_net", "coherence", "gaussian", "csp", "ctp", "csp_ctp")
SEEDED = (("fusion", "within"), ("convnet", "within"))
CALIBRATED = (
    ("fusion", "others"),
    ("tangent_space_paper", "alone"),
    ("windowed_means", "alone"),
)
CONFIRMED = ("fusion", "convnet", "tangent_space_paper", "windowed_means")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def label(model: str) -> str:
    return f"`{model}`" + " (peer)" * (model in PEERS)


def scores(runs: Runs) -> str:
    def cells(model: str, protocol: str) -> list[str]:
        if protocol == "across" and model in WITHIN_ONLY:
            return ["", "", ""]
        mean = runs.mean(model, protocol)
        minutes = runs.cpu_seconds(model, protocol) / 60
        return [f"{mean['auc']:.3f}", f"{mean['balanced_accuracy']:.3f}", f"{minutes:.1f}"]

    models = sorted(set(options("model")) - TOO_SLOW - NEEDS_PLUGIN)
    models.sort(key=lambda model: -runs.mean(model, "within")["auc"])
    columns = ["Within: AUC", "bal. acc.", "CPU min", "Across: AUC", "bal. acc.", "CPU min"]
    rows = [[label(model), *cells(model, "within"), *cells(model, "across")] for model in models]
    return table(["Model", *columns], rows) + f"\nMeasured on {machine()}.\n"


def paired_tests(runs: Runs) -> str:
    rows = {peer: [label(peer)] for peer in PEERS}
    for protocol in ("within", "across"):
        folders = {model: runs.folder(model, protocol) for model in ("fusion", *PEERS)}
        comparison = errpnet.compare(folders, baseline="fusion")
        aucs = comparison.subjects.pivot(index="subject", columns="run", values="auc")
        for row in comparison.across.itertuples():
            rows[row.run] += [
                f"{-row.difference:+.3f} ({-row.high:+.3f} to {-row.low:+.3f})",
                f"{(aucs['fusion'] > aucs[row.run]).sum()} of {len(aucs)}",
                f"{row.p_adjusted:.3f}",
            ]
    columns = ["Within: gain in AUC", "better for", "p", "Across: gain in AUC", "better for", "p"]
    return table(["`fusion` against", *columns], rows.values())


def seeds(runs: Runs) -> str:
    rows = []
    for model, protocol in SEEDED:
        aucs = [runs.mean(model, protocol, seed)["auc"] for seed in range(3)]
        rows.append([f"`{model}`, {protocol}", *(f"{auc:.3f}" for auc in (*aucs, np.mean(aucs)))])
    return table(["ROC AUC", "Seed 0", "Seed 1", "Seed 2", "Mean"], rows)


def calibration(runs: Runs) -> str:
    curves = {
        label(model) + " with the other subjects" * (protocol == "others"): {
            point["size"]: point
            for point in errpnet.load_run(runs.folder(model, protocol)).metrics["learning_curve"]
        }
        for model, protocol in CALIBRATED
    }
    sizes = sorted({size for curve in curves.values() for size in curve})
    everyone = max(point["subjects"] for curve in curves.values() for point in curve.values())

    def cell(point: dict | None) -> str:
        if point is None:
            return ""
        return f"{point['auc']:.3f}" + f" ({point['subjects']})" * (point["subjects"] < everyone)

    rows = [[name, *(cell(curve.get(size)) for size in sizes)] for name, curve in curves.items()]
    return table(["Own trials", *map(str, sizes)], rows)


def other_data(runs: Runs) -> str:
    rows = [
        [label(model), *(f"{runs.mean(model, name)['auc']:.3f}" for name in OTHER_DATA)]
        for model in CONFIRMED
    ]
    return table(["ROC AUC", *(f"`{name}`" for name in OTHER_DATA)], rows)


def main(folder: str = "runs/leaderboard") -> None:
    runs = Runs(Path(folder))
    for make in (scores, paired_tests, seeds, calibration, other_data):
        try:
            text = make(runs)
        except Skip as reason:
            sys.exit(f"{reason}.")
        start, end = f"<!-- {make.__name__} -->\n", "<!-- end -->"
        before, rest = PAGE.read_text(encoding="utf-8").split(start)
        PAGE.write_text(f"{before}{start}{text}{rest[rest.index(end) :]}", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
