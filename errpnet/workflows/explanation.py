from collections.abc import Callable

from errpnet.evaluation.results import Results
from errpnet.evaluation.study import Study
from errpnet.report.page import Section


def explanation_sections(
    study: Study, results: Results, progress: Callable[[str, float, int], None]
) -> list[Section]:
    return []
