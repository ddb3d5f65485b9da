"""Figures as SVG and PDF files that are as wide as a journal's column.

A figure is drawn for the screen, in type of 10 points, and its files are that drawing scaled as a
whole: a canvas of 9 inches fills two columns in type of 8 points, and so does one of 4.4 a single.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from fontTools.subset import Options
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_pdf import Op, PdfFile, RendererPdf
from matplotlib.figure import Figure

from errpnet.report.style import render, styled

SINGLE_COLUMN, DOUBLE_COLUMN = 3.5, 7.2  # inches: 89 and 183 mm
_WIDEST_SINGLE = 5.0  # the canvas whose type is 7 points in one column
_WIDEST_TO_NARROW = 6.0
_NARROWEST_DOUBLE = 8.0
_POINTS = 72
_IMAGE_DPI = 300


@dataclass(frozen=True)
class Printed:
    """A figure's files, and the inches of the canvas that they show."""

    svg: bytes
    pdf: bytes
    canvas_width: float


@styled
def printed(figure: Figure) -> Printed:
    """Lay the figure out once, and draw it in both formats. It is left as it was."""
    with _lean_fonts(), _laid_out(figure):
        width, height = figure.get_size_inches()
        scale = (SINGLE_COLUMN if width <= _WIDEST_SINGLE else DOUBLE_COLUMN) / width
        size = f'width="{scale * width * _POINTS:.2f}pt" height="{scale * height * _POINTS:.2f}pt"'
        svg = re.sub(rb'width="[^"]*" height="[^"]*"', size.encode(), render(figure), count=1)
        return Printed(svg, _scaled_pdf(figure, scale), float(width))


@contextmanager
def _laid_out(figure: Figure) -> Iterator[None]:
    """Suit the canvas to a column, and place the axes, which each drawing would else do anew."""
    engine = figure.get_layout_engine()
    if engine is None:
        yield
        return
    width, height = figure.get_size_inches()
    try:
        if _WIDEST_SINGLE < width <= _WIDEST_TO_NARROW:
            figure.set_size_inches(_WIDEST_SINGLE, height)
            engine.execute(figure)
            if figure.get_tightbbox().width > _WIDEST_SINGLE:
                figure.set_size_inches(_NARROWEST_DOUBLE, height)
                engine.execute(figure)
        else:
            if _WIDEST_SINGLE < width < _NARROWEST_DOUBLE:
                figure.set_size_inches(_NARROWEST_DOUBLE, height)
            engine.execute(figure)
        figure.set_layout_engine(None)
        yield
    finally:
        figure.set_size_inches(width, height)
        figure.set_layout_engine(engine)


def _scaled_pdf(figure: Figure, scale: float) -> bytes:
    """What ``savefig`` does, on a page of another size. Text stays text, in embedded TrueType."""
    buffer = io.BytesIO()
    width, height = figure.get_size_inches()
    screen_dpi, image_dpi = figure.dpi, round(_IMAGE_DPI * scale)
    file = PdfFile(buffer, metadata={"CreationDate": None})
    try:
        figure.dpi = _POINTS
        file.newPage(scale * width, scale * height)
        file.width, file.height = width, height  # marks beyond these are left out
        file.output(scale, 0, 0, scale, 0, 0, Op.concat_matrix)
        vectors = RendererPdf(file, image_dpi, height, width)
        figure.draw(MixedModeRenderer(figure, width, height, image_dpi, vectors))  # type: ignore[arg-type]
        vectors.finalize()
        file.finalize()
    finally:
        figure.dpi = screen_dpi
        file.close()
    return buffer.getvalue()


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Embed fonts without their tables for setting type, which take most of a PDF's time to cut.

    A PDF places each glyph itself. The list is fontTools' own; without it, PDFs are only slower.
    """
    dropped = getattr(Options, "_drop_tables_default", [])
    before = list(dropped)
    dropped += ["GSUB", "GPOS", "GDEF", "MATH", "kern"]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    finally:
        dropped[:] = before
