"""Typed settings: a config group is parsed once into a frozen pydantic model.

pydantic checks the values, and this module words its findings as errpnet's other errors are: the
key, the cause and the mend.
"""

import math
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, Self, Union, get_args, get_origin

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from errpnet.config import CONF
from errpnet.messages import ErrpnetError, listing, number_wanted
from errpnet.values import as_list, as_names, plain

# A lower bound also refuses NaN.
Number = Annotated[float, Field(ge=-math.inf)]
NonNegative = Annotated[float, Field(ge=0)]
Whole = Annotated[int, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Flag = Annotated[bool, BeforeValidator(lambda v: bool(v) if v in (0, 1) else v)]
Names = Annotated[tuple[str, ...], BeforeValidator(as_names)]
# On the command line, a name such as 2024 arrives as a number.
Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | float) else v)]
# For ``Annotated[list[...], OneOrMany]``: one value stands for a list of it.
OneOrMany = BeforeValidator(as_list)


class Settings(BaseModel):
    """A group of settings. Building one raises `ErrpnetError` for a value that cannot be used.

    Give a field its range with ``Field(ge=, le=)`` and its choices with ``Literal``. Where those
    do not say what to write, add ``Field(json_schema_extra={"wanted": "[from,to]"})``. A validator
    that raises `ErrpnetError` keeps its own words.

    Attributes:
        section: The dotted key that the settings are under, for messages.
        defaults: The file in ``conf/`` whose values stand in for keys that are left out.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, defer_build=True)

    section: ClassVar[str] = ""
    defaults: ClassVar[str | None] = None

    def __init__(self, /, **values: Any) -> None:
        cls = type(self)
        values = plain(_defaults(cls.defaults) | values) if cls.defaults else plain(values)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _translated(cls, error, values) from None

    @classmethod
    def parse(cls, values: Any) -> Self:
        """The settings that a config group's values stand for."""
        if isinstance(values, cls):
            return values
        if not isinstance(values, Mapping):
            raise ErrpnetError(f"{cls.section}={values} cannot be used. Set it to {_keys(cls)}.")
        return cls(**{str(key): value for key, value in values.items()})

    def changed(self, **values: Any) -> Self:
        """A copy with some values replaced. They are not checked."""
        return self.model_copy(update=values)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        if "__dict__" not in state:  # pickled by the first release, where these were dataclasses
            state = type(self)(**state).__getstate__()
        super().__setstate__(state)


class RunSettings(Settings):
    """The keys of ``conf/train.yaml`` that hold for a whole sweep as they do for one run."""

    model_config = ConfigDict(extra="ignore")  # a user's YAML may have keys to interpolate from

    seed: Whole
    out: Text | None
    checkpoint_dir: Text | None
    resume: Flag | None
    report: Flag
    metric: Text


@cache
def _defaults(file: str) -> dict[str, Any]:
    return yaml.safe_load((CONF / file).read_text(encoding="utf-8"))


def _translated(cls: type[Settings], error: ValidationError, values: Any) -> ErrpnetError:
    problems = error.errors()
    # A misspelt key also leaves the right one missing, and is the more useful of the two to name.
    first = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    for problem in problems:
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, ErrpnetError) and problem["loc"][:1] == first["loc"][:1]:
            return cause
    name = str(first["loc"][0])
    key = f"{cls.section}.{name}".lstrip(".")
    if first["type"] == "extra_forbidden":
        return ErrpnetError(f"{key} is not a setting. There are: {listing(cls.model_fields, 40)}.")
    if name not in values:
        return ErrpnetError(f"{key} has no value. Set it.")
    field = cls.model_fields[name]
    wanted = _wanted(field.annotation, [field, *field.metadata])
    cause = "is not known" if wanted.startswith("one of") else "cannot be used"
    return ErrpnetError(f"{key}={_shown(values[name])} {cause}. Set it to {wanted}.")


def _wanted(annotation: Any, constraints: list[Any]) -> str:
    """What a field of some type takes, in words."""
    for constraint in constraints:
        if isinstance(extra := getattr(constraint, "json_schema_extra", None), dict):
            return str(extra["wanted"])
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = [rule for a in arguments[1:] if isinstance(a, FieldInfo) for rule in a.metadata]
        return _wanted(arguments[0], [*constraints, *arguments[1:], *inner])
    if origin in (Union, UnionType):
        words = [_wanted(a, constraints) for a in arguments if a is not NoneType]
        if NoneType in arguments and len(words) == 1 and get_origin(arguments[0]) is Literal:
            return f"one of: {listing([*get_args(arguments[0]), 'null'], 40)}"
        return ", or ".join(words)
    if origin is Literal or annotation is bool:
        choices = [_shown(choice) for choice in arguments or (True, False)]
        return choices[0] if len(choices) == 1 else f"one of: {listing(choices, 40)}"
    if origin in (list, tuple):
        each = _wanted(arguments[0], [])
        single = OneOrMany in constraints
        return f"{each}, or a list of those" if single else f"a list in which each is {each}"
    if annotation in (int, float):
        low = max((c.ge for c in constraints if hasattr(c, "ge")), default=-math.inf)
        high = min((c.le for c in constraints if hasattr(c, "le")), default=math.inf)
        return number_wanted(low, high, whole=annotation is int)
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return _keys(annotation)
    return "{name: value} pairs" if origin is dict else "a name"


def _keys(cls: type[Settings]) -> str:
    return f"a group of keys, such as {cls.section}.{next(iter(cls.model_fields))}"


def _shown(value: Any) -> str:
    """A value as it is typed on the command line."""
    if isinstance(value, list):
        return f"[{','.join(map(_shown, value))}]"
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)
