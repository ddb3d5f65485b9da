"""The names, arguments and config keys of the first release are all still there."""

import importlib
import inspect
import json
from functools import reduce
from pathlib import Path

import pytest

import errpnet
from errpnet.config import compose, flatten

RELEASED = json.loads((Path(__file__).parent / "format1" / "interface.json").read_text())
# What the released guide to adding a model imports or names.
IMPORTS = {
    "errpnet.kernels.whitening": ["rms"],
    "errpnet.models.base": ["Decoder", "FitContext", "InputSpec"],
    "errpnet.models.layers": ["LinearScore", "as_logits"],
    "errpnet.models.network": ["Network"],
}


def test_the_public_names_and_documented_imports_are_there():
    assert set(RELEASED["all"]) <= set(errpnet.__all__)
    for module, names in IMPORTS.items():
        assert set(names) <= set(dir(importlib.import_module(module)))


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_call_that_worked_still_binds_alike(name):
    value, released = reduce(getattr, name.split("."), errpnet), RELEASED["names"][name]
    if released is None:
        assert isinstance(value, property)
        return
    now = inspect.signature(value).parameters
    for place, (argument, kind, default) in enumerate(released):
        assert now[argument].kind.name == kind, argument
        assert default in (None, repr(now[argument].default)), argument
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(now).index(argument) == place, argument
    added = [p for p in now.values() if p.name not in [argument for argument, _, _ in released]]
    assert all(parameter.default is not parameter.empty for parameter in added)


@pytest.mark.slow
@pytest.mark.parametrize("line", RELEASED["keys"])
def test_a_command_keeps_its_config_keys(line):
    command, *overrides = line.split()
    keys = {key for key, _ in flatten(compose(command, overrides))}
    assert set(RELEASED["keys"][line].split()) <= keys
