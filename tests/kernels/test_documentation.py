"""The public kernels are documented, and the documentation's examples run."""

import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import pytest
import torch

from errpnet import kernels
from errpnet.models import layers
from errpnet.models.base import decoder_class, seeded

PAGE = (Path(__file__).parents[2] / "docs" / "kernels.md").read_text(encoding="utf-8")
PUBLIC = {name: getattr(kernels, name) for name in kernels.__all__}
FAMILIES = Path(layers.__file__).parent
KINDS = [
    kind
    for family in ("riemann", "filterbank", "classical")
    for file in sorted((FAMILIES / family).glob("*.py"))
    for kind in re.findall(r'class .*kind="(\w+)"', file.read_text(encoding="utf-8"))
] + ["convnet_paper"]


def section(documented, title):
    """The text under a docstring's heading, or nothing."""
    found = re.search(rf"^{title}:\n((?: .*\n?|\n)+)", inspect.getdoc(documented), re.MULTILINE)
    return found[1] if found else ""


def assert_documented(documented, title):
    listed = re.findall(r"^    (\w+): ", section(documented, title), re.MULTILINE)
    assert listed == list(inspect.signature(documented).parameters)
    assert section(documented, "References") or ">>>" in section(documented, "Example")


def run_examples(text, names):
    examples = doctest.DocTestParser().get_doctest(text, names, "examples", None, 0)
    with seeded(0, torch.device("cpu")):
        result = doctest.DocTestRunner().run(examples)
    assert not result.failed
    return result.attempted


@pytest.mark.parametrize("name", PUBLIC)
def test_a_kernel_has_a_formula_arguments_shapes_and_a_source(name):
    kernel = PUBLIC[name]
    if inspect.isclass(kernel):
        assert_documented(kernel, "Attributes")
    else:
        assert_documented(kernel, "Args")
        assert re.search(r"``\(|`Mvar`|`Products`", section(kernel, "Returns"))
    assert "``" in re.split("Args:|Attributes:", kernel.__doc__)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_has_arguments_shapes_and_a_source(kind):
    assert_documented(decoder_class(kind), "Args")
    assert section(decoder_class(kind), "Shapes")


@pytest.mark.parametrize(
    "documented",
    [*PUBLIC.values(), layers.as_logits, layers.LinearScore, decoder_class("dummy")],
    ids=lambda documented: documented.__name__,
)
def test_a_docstrings_examples_run(documented):
    run_examples(inspect.getdoc(documented), vars(inspect.getmodule(documented)) | PUBLIC)


def test_the_pages_examples_run():
    assert run_examples("\n".join(re.findall(r"```pycon\n(.*?)```", PAGE, re.DOTALL)), {}) > 10


def test_the_pages_tables_list_exactly_the_public_names():
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", PAGE, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)", first_cells)) == sorted(PUBLIC)


def test_no_public_name_hides_a_module():
    assert not {module.name for module in pkgutil.iter_modules(kernels.__path__)} & set(PUBLIC)
