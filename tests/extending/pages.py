import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def blocks_of(page):
    """The language and text of each block of code."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)
