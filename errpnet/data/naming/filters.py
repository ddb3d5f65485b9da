"""Forms for ``data.pattern`` that tell some files from the others."""

import re
from collections.abc import Sequence

from errpnet.data.naming.compare import spans
from errpnet.data.naming.fields import Field, Name
from errpnet.data.naming.pattern import Pattern, fits
from errpnet.data.naming.readings import literal, setting
from errpnet.data.naming.words import Kind

_MOST_FORMS = 6


def with_filters(pattern: Pattern, filters: Sequence[str]) -> str:
    """The user's pattern with further filters, to paste into a shell."""
    return setting(Pattern(), *filters, *filter(None, [pattern.text]))


def leaving_out(names: Sequence[Name], others: Sequence[Name]) -> list[str] | None:
    forms = covering(names, others)
    return forms and [f"!{form}" for form in forms]


def covering(names: Sequence[Name], others: Sequence[Name]) -> list[str] | None:
    """A few forms that all of ``names`` fit, and none of ``others``."""
    forms: list[str] = []
    for name in names:
        if any(fits(form, name) for form in forms):
            continue
        apart = (f for f in _forms(name) if fits(f, name) and not any(fits(f, n) for n in others))
        if len(forms) == _MOST_FORMS or (form := next(apart, None)) is None:
            return None
        forms.append(form)
    return forms


def _with_separator(name: Name, field: Field) -> int:
    return len(name.text[: field.start].rstrip("_-. ("))


def _forms(name: Name) -> list[str]:
    """Forms that a name may fit, from those that say only its stage to the name itself."""
    stages = [field for field in name.others if field.kind is Kind.STAGE]
    folders = spans(name, [field for field in stages if name.in_folder(field)], whole_folders=True)
    start = next((field.start for field in stages if not name.in_folder(field)), len(name.text))
    tail = name.bare[len(name.text[:start].rstrip("_-. ")) :]
    ending = name.path[len(name.bare) :]
    forms = [
        *(f"{name[folder]}/*" for folder in folders),
        f"*{tail}",
        *(f"*{name.text[_with_separator(name, field) : field.end]}*" for field in stages),
        f"*{ending}",
        f"*{tail}{ending}",
        *(f"*{name.bare[_with_separator(name, field) :]}" for field in name.others[-1:]),
        re.sub(r"\d+", "*", name.path),
        name.path,
        f"/{name.path}",
    ]
    return [re.sub(r"\*+", "*", literal(form)) for form in forms]
