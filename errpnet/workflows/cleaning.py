from collections.abc import Callable

from errpnet.evaluation.study import Study
from errpnet.report.page import Section


def cleaning_sections(study: Study, progress: Callable[[str, float, int], None]) -> list[Section]:
    return []
