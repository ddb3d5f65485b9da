"""The summary of an analysis report, and the order of its sections."""

from errpnet.analysis.group import GroupAnalysis
from errpnet.analysis.settings import GRAND_AVERAGE
from errpnet.messages import counted
from errpnet.report import connectivity
from errpnet.report.erp import Tables, erp_sections, with_headings
from errpnet.report.ers import ERS_TITLE, ers_section
from errpnet.report.page import Section, Table
from errpnet.report.sessions import session_sections


def analysis_summary(tables: Tables, alpha: float, simulated: bool) -> str:
    counts, clusters, peaks = tables["trials"], tables["clusters"], tables["peaks"]
    found = clusters[clusters["p"] <= alpha]
    subjects = counted(len(counts), "simulated subject" if simulated else "subject")
    n_trials, n_errors = counts[["n_trials", "n_errors"]].sum()
    text = f"{subjects}, {n_trials:,} trials with {n_errors:,} errors. "
    if not len(found):
        text += "The cluster test finds no difference between the waveforms."
    elif len(counts) == 1 or (found["subject"] == GRAND_AVERAGE).all():
        text += f"The waveforms differ (cluster test, p = {found['p'].min():.2g})."
    else:
        text += f"The waveforms differ in {found['subject'].nunique()} of them (cluster test)."
    if len(found) and len(peaks):
        channel = peaks["channel"].iloc[0]
        grand = peaks[(peaks["subject"] == GRAND_AVERAGE) & (peaks["channel"] == channel)]
        sizes = (f"{p.microvolts:+.1f} µV at {1000 * p.latency:.0f} ms" for p in grand.itertuples())
        text += f" Error minus correct at {channel} peaks with {', '.join(sizes)}."
    if "coherence" in tables:
        text += f" {connectivity.findings(tables['coherence'], alpha)}"
    return text


def analysis_sections(tables: Tables, group: GroupAnalysis) -> list[Section]:
    settings, layout = group.settings, group.layout
    sections = erp_sections(tables, layout, settings)
    counts = with_headings(tables["trials"], n_trials="Trials", n_errors="Errors")
    sections[0].parts.append(Table(counts, "Trials by subject", folded=True, name="trials"))
    sections += session_sections(tables, layout, group.left_out)
    if "ers" in tables:
        sections.append(ers_section(tables["ers"], len(group.ers), settings.alpha))
    elif "ers" in group.left_out:
        sections.append(Section(ERS_TITLE, [f"Left out. {group.left_out['ers']}"]))
    if "coherence" in tables and settings.connectivity:
        window = group.connectivity[0].window
        sections += connectivity.sections(
            tables, layout, settings.connectivity, window, settings.alpha
        )
    elif "connectivity" in group.left_out:
        reason = group.left_out["connectivity"]
        sections.append(Section(connectivity.TITLE, [f"Left out. {reason}"]))
    return sections
