"""Text and tables for LaTeX."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi"
_MORE_GREEK = "pi rho varsigma sigma tau upsilon phi chi psi omega"
_IN_MATHS = {
    **dict(zip("αβγδεζηθικλμνξπρςστυφχψω", f"{_GREEK} {_MORE_GREEK}".split(), strict=True)),
    **{"µ": "mu", "Δ": "Delta", "Σ": "Sigma", "Ω": "Omega", "≤": "leq", "≥": "geq"},
    **{"≈": "approx", "≠": "neq", "±": "pm", "×": "times", "→": "rightarrow", "∞": "infty"},
}
_ESCAPES = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"$\\{name}$" for sign, name in _IN_MATHS.items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "–": "--", "—": "---", '"': "''"}
    | {"“": "``", "”": "''", "²": "$^2$", "\N{NO-BREAK SPACE}": "~"}
    | {chr(code): " " for code in (*range(32), 127)}
)
# In characters of \footnotesize, on the narrowest common page: the article class's.
_LINE, _GAP, _WIDEST_CELL = 80, 2, 30
_ROWS_ON_A_PAGE = 45


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is. Scripts other than Latin need XeLaTeX or LuaLaTeX."""
    text = re.sub(r"(?<![^\s(\[])-(?=\.?\d)", "−", unicodedata.normalize("NFC", text))
    return text.translate(_ESCAPES)


def latex_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], caption: str, label: str, keys: int = 1
) -> str:
    """A booktabs table that fits a page.

    One that is too wide comes in panels, which each repeat the first ``keys`` columns. One that is
    too long is a ``longtable``.
    """
    columns = [[title, *(row[index] for row in rows)] for index, title in enumerate(header)]
    panels = [[columns[index] for index in panel] for panel in _panels(columns, keys)]
    title = rf"\caption{{{escaped(caption)}}}\label{{tab:{label}}}"
    if len(panels) * (len(rows) + 3) <= _ROWS_ON_A_PAGE:
        lines = [r"% \usepackage{booktabs}", r"\begin{table}", r"\centering", title, _SMALL]
        for panel in panels:
            layout, head, body = _parts(panel, keys)
            lines += [r"\par\medskip"]
            lines += [rf"\begin{{tabular}}{{{layout}}}", *head, *body, r"\end{tabular}"]
        return "\n".join([*lines, r"\end{table}", ""])
    lines = [r"% \usepackage{booktabs,longtable}", r"\begingroup", _SMALL]
    for index, panel in enumerate(panels):
        layout, head, body = _parts(panel, keys)
        lines += [r"\addtocounter{table}{-1}"] if index else []
        lines += [rf"\begin{{longtable}}{{{layout}}}"]
        lines += [r"\caption[]{(continued)}\\" if index else rf"{title}\\"]
        lines += [*head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}"]
    return "\n".join([*lines, r"\endgroup", ""])


_SMALL = r"\footnotesize\setlength{\tabcolsep}{4pt}"


def _width(column: Sequence[str]) -> int:
    """In characters. A heading may break between its words, and so may a long cell."""
    words = column[0].split()
    return min(max([len(column[0]) // 2, *map(len, [*words, *column[1:]]), 1]), _WIDEST_CELL)


def _panels(columns: Sequence[Sequence[str]], keys: int) -> list[list[int]]:
    widths = [_width(column) + _GAP for column in columns]
    repeated = list(range(min(keys, len(columns))))
    panels = [list(repeated)]
    for index in range(keys, len(columns)):
        if len(panels[-1]) > keys and sum(widths[i] for i in [*panels[-1], index]) > _LINE:
            panels.append(list(repeated))
        panels[-1].append(index)
    return panels


def _parts(columns: Sequence[Sequence[str]], keys: int) -> tuple[str, list[str], list[str]]:
    """The columns' layout, the lines of the heading, and those of the rows."""
    layout, titles = "", []
    for index, column in enumerate(columns):
        wraps = any(len(cell) > _WIDEST_CELL for cell in column[1:])
        side = "l" if wraps or index < keys else "r"
        layout += rf"p{{{_WIDEST_CELL / 2:g}em}}" if wraps else side
        lines = textwrap.wrap(column[0], _width(column), break_long_words=False)
        stacked = r"\\".join(map(_cell, lines))
        titles.append(rf"\shortstack[{side}]{{{stacked}}}" if len(lines) > 1 else stacked)
    rows = zip(*(column[1:] for column in columns), strict=True)
    body = [" & ".join(map(_cell, row)) + r" \\" for row in rows]
    return layout, [r"\toprule", " & ".join(titles) + r" \\", r"\midrule"], [*body, r"\bottomrule"]


def _cell(text: str) -> str:
    """After a line's end or a rule, LaTeX would take ``[`` or ``*`` for an argument."""
    return ("{}" if text.lstrip().startswith(("[", "*")) else "") + escaped(text)
