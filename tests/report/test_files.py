"""A report's figures and tables as files for a paper."""

import re
import shutil
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from errpnet.report.latex import escaped, latex_table
from errpnet.report.page import Plot, Section, Table, write_report
from errpnet.report.print_size import printed
from errpnet.report.style import new_figure, styled
from errpnet.storage import read_csv

pytestmark = pytest.mark.slow

AWKWARD = ["R&D_1 50%", "[a] #2 $x^2$", "*{b}~\\c", "Zoë <µV> ≤ α"]


@styled
def dots(width, title=""):
    figure = new_figure(width, 3)
    axes = figure.subplots()
    axes.plot(np.arange(20), np.arange(20), "o")
    axes.set_title(title)
    return figure


def write(*parts, **more):
    write_report(Path("out"), "Title", "Summary", [Section("Scores", list(parts))], **more)


@pytest.mark.parametrize(
    ("canvas", "title", "inches"),
    [(4, "", 3.5), (6, "", 3.5), (6, "long " * 17, 7.2), (7, "", 7.2), (9, "", 7.2)],
)
def test_a_figure_is_one_or_two_columns_wide_in_readable_type(canvas, title, inches):
    figure = dots(canvas, title)
    files = printed(figure)
    page = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+)", files.pdf)
    drawing = re.search(rb'<svg [^>]*width="([\d.]+)pt" height="([\d.]+)pt"', files.svg)
    for size in (page, drawing):
        assert float(size[1]) == pytest.approx(72 * inches)
        assert float(size[2]) == pytest.approx(72 * 3 * inches / files.canvas_width, abs=0.01)
    assert 7 <= 10 * inches / files.canvas_width <= 9
    assert b"/FontFile2" in files.pdf and b"/Type3" not in files.pdf
    assert list(figure.get_size_inches()) == [canvas, 3] and figure.get_layout_engine()


def test_a_scaled_pdf_keeps_the_marks_at_its_far_corner():
    stream = re.search(rb"(?s)stream\n(.*?)\nendstream", printed(dots(9)).pdf)[1]
    content = zlib.decompress(stream)
    assert b"0.8 0 0 0.8 0 0 cm" in content
    assert len(re.findall(rb"/M\d+\s+Do", content)) == 20


def test_the_page_names_each_file_and_tables_get_names_of_their_own():
    rows = pd.DataFrame({"A": [1]})
    tables = Table(rows), Table(rows, "By fold", True), Table(rows), Table(rows, name="../Mine")
    write(Plot("dots", dots(4), ""), *tables, Table(pd.DataFrame()))
    shown = re.findall(r">(\w+/\w+)(\.\w+), (\.\w+)<", Path("out/report.html").read_text("utf-8"))
    linked = [stem + ending for stem, *endings in shown for ending in endings]
    names = "scores", "scores_by_fold", "scores_2", "mine"
    expected = {f"tables/{name}.{ending}" for name in names for ending in ("csv", "tex")}
    assert set(linked) == expected | {"figures/dots.svg", "figures/dots.pdf"}
    assert {file.relative_to("out").as_posix() for file in Path("out").glob("*/*")} == set(linked)


def test_a_csv_has_numbers_for_intervals_and_repeats_the_caveats():
    rows = pd.DataFrame(
        {
            "Subject": ["1.10", "02", "3"],
            "Session": ["01", "02", "03"],
            "MCC": ["0.812 (0.77–0.85)", "-0.050 (-0.20 to 0.10)", "–"],
        }
    )
    write(Table(rows), simulated=True, caveats=["It peeked."])
    table = read_csv(Path("out/tables/scores.csv"), ("Subject", "Session"))
    pd.testing.assert_frame_equal(table.iloc[:, :2], rows.iloc[:, :2], check_dtype=False)
    expected = [[0.812, 0.77, 0.85], [-0.05, -0.2, 0.1], [np.nan] * 3]
    np.testing.assert_array_equal(table[["MCC", "MCC low", "MCC high"]], expected)
    assert set(table["Caveats"]) == {"The data is simulated. It peeked."}
    assert "The data is simulated. It peeked." in Path("out/tables/scores.tex").read_text("utf-8")


def test_names_are_escaped_and_only_a_numbers_hyphen_is_a_minus():
    assert escaped("R&D_1 50% sub-01 (-0.2)") == r"R\&D\_1 50\% sub-01 ($-$0.2)"


def test_a_wide_table_comes_in_panels_that_lose_no_cell():
    header = ["Subject", "Session", *(f"Score {index}" for index in range(9))]
    row = ["S01", "day", *(f"0.{index}00 (0.00 to 1.00)" for index in range(9))]
    text = latex_table(header, [row], "", "t", keys=2)
    assert text.count("S01 & day & ") == text.count(r"\toprule") == 5
    assert all(text.count(cell) == 1 for cell in row[2:])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_sets_short_and_long_tables_within_the_page():
    scores = {f"Balanced accuracy {index}": "-0.050 (-0.20 to 0.10)" for index in range(7)}
    rows = pd.DataFrame({"Name_%": AWKWARD, "Why": "a long reason " * 9} | scores)
    write(Table(rows, " ".join(AWKWARD)), Table(pd.concat([rows] * 20)))
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        r"\input{out/tables/scores}\input{out/tables/scores_2}\end{document}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, input=b"")
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout.decode()
