"""Numbers and lists as a paper writes them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from errpnet.values import described


def number(value: float) -> str:
    """At most four digits that count, with a true minus sign."""
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"
    return f"−{text[1:]}" if text.startswith("-") else text


def percent(share: float) -> str:
    return f"{number(round(100 * share, 1))}%"


def milliseconds(seconds: float) -> str:
    return f"{number(1000 * seconds)} ms"


def span(ends: Sequence[float], unit: str) -> str:
    """``0.2 to 0.8 s``."""
    return f"{number(ends[0])} to {number(ends[1])} {unit}"


def band(ends: Sequence[float]) -> str:
    return f"{number(ends[0])}–{number(ends[1])}"


def extent(values: Iterable[float]) -> str:
    """``8`` if all are the same, and else ``8 to 10``."""
    low, *_, high = sorted(2 * list(values))
    return number(low) if low == high else f"{number(low)} to {number(high)}"


def joined(items: Iterable[object], last: str = "and") -> str:
    """``a, b and c``. Empty items are passed over."""
    words = [str(item) for item in items if item]
    if len(words) < 3:
        return f" {last} ".join(words)
    comma = "," if any(" and " in word or ", " in word for word in words) else ""
    return f"{', '.join(words[:-1])}{comma} {last} {words[-1]}"


def quoted(names: Iterable[object]) -> str:
    """Names of events, of which any one will do."""
    words = [f"“{name}”" for name in names]
    return joined(words if len(words) <= 6 else [*words[:5], f"{len(words) - 5} others"], "or")


def were(count: int) -> str:
    return "was" if count == 1 else "were"


def sentences(*parts: str) -> str:
    return " ".join(part for part in parts if part)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def assignments(settings: Mapping[str, Any], prefix: str = "") -> list[str]:
    """``key = value`` for settings that errpnet has no words for."""
    found = []
    for key, value in described(settings).items():
        if isinstance(value, dict):
            found += assignments(value, f"{prefix}{key}.")
        else:
            found.append(f"{prefix}{key} = {value}")
    return found
