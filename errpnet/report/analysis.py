"""The summary of an analysis report, and the order of its sections."""

from errpnet.analysis.group import GroupAnalysis
from errpnet.analysis.settings import EVERYONE
from errpnet.report.connectivity import (
    COHERENCE_TITLE,
    connectivity_findings,
    connectivity_sections,
)
from errpnet.report.erp import Tables, erp_sections, headed
from errpnet.report.ers import ERS_TITLE, ers_section
from errpnet.report.page import Section, Table


def analysis_summary(tables: Tables, alpha: float, simulated: bool) -> str:
    counts, clusters, peaks = tables["trials"], tables["clusters"], tables["peaks"]
    n, found = len(counts), clusters[clusters["p"] <= alpha]
    text = (
        f"{n} {'simulated ' * simulated}subject{'s' * (n != 1)}, {counts['n_trials'].sum():,} "
        f"trials with {counts['n_errors'].sum():,} errors. "
    )
    if not len(found):
        text += "The cluster test finds no difference between the waveforms."
    elif n == 1 or (found["subject"] == EVERYONE).all():
        text += f"The waveforms differ (cluster test, p = {found['p'].min():.2g})."
    else:
        text += f"The waveforms differ in {found['subject'].nunique()} of them (cluster test)."
    if len(found) and len(peaks):
        channel = peaks["channel"].iloc[0]
        grand = peaks[(peaks["subject"] == EVERYONE) & (peaks["channel"] == channel)]
        sizes = (f"{p.microvolts:+.1f} µV at {1000 * p.latency:.0f} ms" for p in grand.itertuples())
        text += f" Error minus correct at {channel} peaks with {', '.join(sizes)}."
    if "coherence" in tables:
        text += f" {connectivity_findings(tables['coherence'], alpha)}"
    return text


def analysis_sections(tables: Tables, survey: GroupAnalysis) -> list[Section]:
    settings, layout = survey.settings, survey.layout
    sections = erp_sections(tables, layout, settings)
    counts = headed(tables["trials"], n_trials="Trials", n_errors="Errors")
    sections[0].parts.append(Table(counts, "Trials by subject", folded=True))
    if "ers" in tables:
        sections.append(ers_section(tables["ers"], len(survey.ers), settings.alpha))
    elif "ers" in survey.left_out:
        sections.append(Section(ERS_TITLE, [f"Left out. {survey.left_out['ers']}"]))
    if "coherence" in tables and settings.connectivity:
        window = survey.connectivity[0].window
        sections += connectivity_sections(
            tables, layout, settings.connectivity, window, settings.alpha
        )
    elif "connectivity" in survey.left_out:
        sections.append(Section(COHERENCE_TITLE, [f"Left out. {survey.left_out['connectivity']}"]))
    return sections
