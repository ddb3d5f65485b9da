"""Work that is shared among forked workers comes back as it would from one process."""

import os
from functools import partial
from pathlib import Path

import pytest

from errpnet.execution.pool import spread
from errpnet.messages import ErrpnetError, collect_notes, notify
from errpnet.processes import can_fork
from errpnet.report.page import Plot, Section, write_report
from tests.execution.test_resources import choose
from tests.report.test_files import dots

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not can_fork(1), reason="workers do not fork")]


def test_results_and_notes_come_in_order_from_other_processes():
    def work(item):
        notify(f"Note {item}")
        return item, os.getpid()

    with collect_notes(hold=True) as notes:
        items, makers = zip(*spread(work, range(7), choose().changed(workers=2)), strict=True)
    assert items == tuple(range(7)) and os.getpid() not in makers
    assert notes.lines() == [f"Note {item}" for item in items]


def test_a_workers_error_reaches_the_caller():
    def work(item):
        raise ErrpnetError(f"Item {item} is wrong.")

    with pytest.raises(ErrpnetError, match="Item 0 is wrong"):
        list(spread(work, range(3), choose().changed(workers=2)))


@pytest.mark.parametrize(
    ("settings", "needed"),
    [({}, 1e18), ({"workers": 2, "slurm": object()}, 0)],
    ids=["big", "slurm"],
)
def test_no_worker_starts_without_memory_for_it_or_on_a_login_node(settings, needed):
    makers = spread(lambda _: os.getpid(), range(3), choose().changed(**settings), needed)
    assert set(makers) == {os.getpid()}


def test_workers_draw_the_same_report():
    def files(workers):
        folder = Path(f"by-{workers}")
        plots = [Plot(name, dots(width, name), "") for name, width in (("a", 4), ("b", 9))]
        by_workers = partial(spread, trainer=choose().changed(workers=workers))
        write_report(folder, "Title", "", [Section("Scores", plots)], spread=by_workers)
        return {file.name: file.read_bytes() for file in folder.rglob("*.*")}

    alone = files(1)
    assert len(alone) == 5 and files(2) == alone
