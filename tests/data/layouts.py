"""Folders of files whose names are all that counts, and the patterns that messages propose."""

import re
import shlex
from itertools import product
from pathlib import Path

import pytest

from errpnet.config import parse_override, split_sweep
from errpnet.data.files import sources
from errpnet.messages import ErrpnetError

THREE, TWO = (1, 2, 3), (1, 2)


def each(form, *values):
    return [form.format(*chosen) for chosen in product(*values)]


def lay_out(names, folder="study"):
    """Each file holds its own name, so none is a copy of another."""
    for name in names:
        file = Path(folder, name)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(name, encoding="utf-8")
    return folder


def who(folder, **settings):
    return {s.name: (s.subject, s.session, s.run) for s in sources(folder, **settings)}


def refusal(folder, **settings):
    with pytest.raises(ErrpnetError) as caught:
        sources(folder, **settings)
    return str(caught.value)


def proposed(message):
    """Each pattern that a message offers, as it arrives through a shell and Hydra."""
    words = re.findall(
        r"(?:^    |[Ss]et |out: )(data\.pattern=(?:'[^']*'|\S+))", message, re.MULTILINE
    )
    fixed, swept = split_sweep([word for line in words for word in shlex.split(line)])
    assert not swept
    return [parse_override(override).value() for override in fixed]
