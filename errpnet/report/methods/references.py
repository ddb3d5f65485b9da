"""Citations within prose, and the works in ``references.yaml`` as text and as BibTeX."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache
from importlib.resources import files

import yaml

from errpnet.report.latex import escaped

# Between these two, which are no characters of any script, stand the keys of a citation.
_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
_CITATION = re.compile(f"{_OPEN}(.*?){_CLOSE}")
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0308": '"'}
_PROPER = re.compile(r"(?<!^)\b[A-Z][\w-]*|\b\w+[A-Z][\w-]*")


@cache
def works() -> dict[str, dict[str, str]]:
    text = files(__package__).joinpath("references.yaml").read_text(encoding="utf-8")
    entries = yaml.load(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    return {key: entry | {"year": key[-4:]} for key, entry in entries.items()}


def cite(*keys: str) -> str:
    """A citation in parentheses, to stand in prose until `with_citations` spells it out."""
    return f"{_OPEN}{','.join(keys)}{_CLOSE}"


def cited(paragraphs: Iterable[str]) -> list[str]:
    """The keys of all citations, in alphabetical order."""
    found = _CITATION.findall(" ".join(paragraphs))
    return sorted({key for keys in found for key in keys.split(",")})


def with_citations(
    text: str, citation: Callable[[list[str]], str], prose: Callable[[str], str] = str
) -> str:
    """Text with ``citation`` applied to each one's keys, and ``prose`` to what lies between."""
    parts = _CITATION.split(text)
    return "".join(citation(p.split(",")) if i % 2 else prose(p) for i, p in enumerate(parts))


def author_year(keys: list[str]) -> str:
    """``(Hanley and McNeil, 1982; Mognon et al., 2011)``."""
    named = []
    for work in (works()[key] for key in keys):
        names = [author.split(",")[0] for author in work["author"].split("; ")]
        who = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
        named.append(f"{who}, {work['year']}")
    return f"({'; '.join(named)})"


def reference(key: str) -> str:
    """A work as a line of a list of references."""
    work = works()[key]
    authors = work["author"].replace("; others", " et al.").replace(";", ",")
    places = ("journal", "booktitle", "howpublished", "volume", "pages")
    where = ", ".join(work[place] for place in places if place in work)
    doi = f" doi:{work['doi']}" if "doi" in work else ""
    return f"{authors} ({work['year']}). {work['title']}. {where}.{doi}"


def bibtex(key: str) -> str:
    """A work as an entry of plain ASCII, whose names and acronyms keep their capitals."""
    work = works()[key]
    fields = {name: _ascii(escaped(value)) for name, value in work.items()}
    fields["author"] = fields["author"].replace("; ", " and ")
    fields["title"] = _PROPER.sub(r"{\g<0>}", fields["title"])
    kind = "article" if "journal" in work else "inproceedings" if "booktitle" in work else "misc"
    lines = (f"  {name} = {{{value}}}," for name, value in fields.items())
    return "\n".join([f"@{kind}{{{key},", *lines, "}", ""])


def _ascii(text: str) -> str:
    letters = unicodedata.normalize("NFD", text).replace("ß", r"{\ss}")
    accented = f"(.)([{''.join(_ACCENTS)}])"
    return re.sub(accented, lambda found: f"{{\\{_ACCENTS[found[2]]}{found[1]}}}", letters)
