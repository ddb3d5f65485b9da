"""The first screen of a comparison's report."""

from errpnet.evaluation.comparison import ALPHA, Comparison
from errpnet.messages import counted
from errpnet.report.comparison import deciding_test, difference_rows, footnotes, score_rows
from errpnet.report.page import Answer, Overview, cell_text
from errpnet.report.subject_figures import fits_one_column
from errpnet.stats.metrics import metric_named


def comparison_overview(comparison: Comparison) -> Overview:
    """Which run is best, by how much, and how many differences are significant."""
    names, caveats = footnotes(comparison.caveats)
    title = metric_named(comparison.metric).title
    best, across = comparison.scores.iloc[0], comparison.across
    subjects = counted(comparison.subjects["subject"].nunique(), "subject")
    which = Answer(
        "Which scores highest?",
        cell_text(float(best[comparison.metric])),
        f"{names[best['run']]}: {title} {score_rows(comparison, names)[title][0]} on {subjects}.",
    )
    # The first pair is the best run and the second, or the baseline and the best of the others.
    pair = difference_rows(across.head(1), names).iloc[0]
    higher = "" if comparison.one_subject else f", higher in {pair['Higher in']} subjects"
    lead = Answer(
        "By how much?",
        pair["Difference"].split()[0],
        f"{pair['Run']} against {pair['Against']}: {pair['Difference']}{higher}, "
        f"p = {pair['p'].removesuffix(' *')}.",
    )
    sure = Answer("How many differences are significant?", "–", "There are too few scores to test.")
    if tested := across["p_adjusted"].count():
        found = f"{across['significant'].sum()} of {tested}"
        sure = Answer(sure.question, found, f"At {ALPHA:.0%}, by {deciding_test(comparison)}.")
    plot = "subjects" if fits_one_column(comparison) and not comparison.one_subject else "scores"
    remark = "Each run's controls, and its notes on the data, are in its own report."
    worries = [*caveats, *comparison.notes]
    if comparison.correction == "none" and tested > 1:
        worries.append(
            f"The {tested} tests are uncorrected, so a false finding is likelier than 5%."
        )
    return Overview([which, lead, sure], plot, worries, remark)
