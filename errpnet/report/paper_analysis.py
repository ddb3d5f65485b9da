"""The section of an analysis report that sets a paper's findings beside the run's."""

import pandas as pd

from errpnet.analysis.sessions import INTERACTION
from errpnet.analysis.settings import GRAND_AVERAGE
from errpnet.config import compose
from errpnet.report.erp import Tables
from errpnet.report.page import Section, Table, cell_text
from errpnet.report.paper import Entry, data_verdict, departure_part, departures, paper_of
from errpnet.report.sessions import f_text

_PROTOCOL = ("channels", "window", "alpha", "erp", "ers", "connectivity")
_COLUMNS = ["Finding", "Paper", "This run"]
_NOT_RUN = "not run"


def paper_analysis_sections(config: Entry, tables: Tables, *, simulated: bool) -> list[Section]:
    """Empty unless the experiment is that of a paper which prints findings of this kind."""
    findings = {"mayor_torres_2018": _mayor_torres, "omedes": _omedes}
    paper = paper_of(config)
    if paper is None or config["experiment"] not in findings:
        return []
    trials = tables["trials"]
    counts = len(trials), int(trials["n_trials"].sum()), int(trials["n_errors"].sum())
    preset = compose("analyze", [f"experiment={config['experiment']}"])
    # Trials from Python were prepared before the experiment was named.
    from_files = "data" in config
    changed = departures(config, preset, ("preprocess", *_PROTOCOL) if from_files else _PROTOCOL)
    section = Section(f"Beside {paper['name']}")
    section.parts.append(data_verdict(paper, config, counts, simulated=simulated))
    section.parts.append(findings[config["experiment"]](tables))
    if not from_files:
        section.parts.append("The trials were given as they are, without the preset's filters.")
    section.parts.append(departure_part(changed))
    return [section]


def _mayor_torres(tables: Tables) -> Table:
    tests = tables["amplitude_tests"]
    ours = {
        test.channel: f"F(1, {test.df:.0f}) = {test.f:.2f}, p = {cell_text(test.p)}"
        for test in tests[tests["subject"] == GRAND_AVERAGE].drop_duplicates("channel").itertuples()
    }
    between = _NOT_RUN
    if "session_anova" in tables:
        found = tables["session_anova"].set_index(["channel", "effect"])
        if ("FCz", INTERACTION) in found.index:
            between = f_text(found.loc["FCz", INTERACTION])
    rows = [
        ("Error against correct at FCz", "F(1, 11) = 7.78, p < 0.001", ours.get("FCz", _NOT_RUN)),
        ("Error against correct at Cz", "F(1, 11) = 6.55, p < 0.001", ours.get("Cz", _NOT_RUN)),
        ("Between sessions", "F(1, 23) = 0.122, p = 0.353", between),
    ]
    caption = (
        "The paper's tests as printed (section II-A); its p-values do not follow from its F. Ours "
        "count each subject once, and between sessions test error − correct at FCz."
    )
    return Table(pd.DataFrame(rows, columns=_COLUMNS), caption, name="paper")


def _omedes(tables: Tables) -> Table:
    band = pairs = peak = _NOT_RUN
    if "coherence" in tables:
        rises = tables["coherence"].query("significant and z > 0")["band"].value_counts()
        band = str(rises.idxmax()).replace("_", " ") if len(rises) else "none"
    if len(course := tables.get("coherence_time", pd.DataFrame())):
        top = course[course["rank"] <= 5]
        pairs = ", ".join((top["channel_a"] + "–" + top["channel_b"]).unique())
        peak = f"{top['difference'].abs().groupby(top['time']).mean().idxmax():.2f} s"
    rows = [
        ("The band in which most pairs gain coherence", "theta", band),
        ("The pairs that differ most", "CPz–CP1, Cz–C4, Cz–CP6, Pz–P4, FC1–CP6", pairs),
        ("When their difference peaks", "about 0.6 s", peak),
    ]
    caption = (
        "The paper's findings (sections III and IV). Noise too has clearest pairs: the tests "
        "are under Coherence."
    )
    return Table(pd.DataFrame(rows, columns=_COLUMNS), caption, name="paper")
