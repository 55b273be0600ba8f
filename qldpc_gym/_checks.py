"""Checks on arguments and optional dependencies, shared by all packages."""

import contextlib
import difflib
import importlib
import numbers
from collections.abc import Collection, Iterable
from types import ModuleType
from typing import Any


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{module} is not installed; in a clone of qldpc-gym, run: pip install '.[{extra}]'"
        ) from error


def whole_number(name: str, value: object, low: int = 0, high: int = 2**63 - 1) -> int:
    """Return `value` as an int in [low, high]. A float such as 1e5 counts if it is whole."""
    number: Any = value
    if not isinstance(value, bool) and isinstance(value, numbers.Real):
        exact = isinstance(value, numbers.Integral) or float(value).is_integer()
        if exact and low <= int(number) <= high:
            return int(number)
    bounds = f"of at least {low}" if high >= 2**63 - 1 else f"from {low} to {high}"
    raise ValueError(f"{name} must be a whole number {bounds}, got {value!r}")


def real_number(name: str, value: object, low: float, high: float) -> float:
    """Return `value` as a float in [low, high]."""
    if isinstance(value, numbers.Real) and low <= float(value) <= high:
        return float(value)
    raise ValueError(f"{name} must be a number from {low:g} to {high:g}, got {value!r}")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(
        f"unknown {name} {value!r}; choose from {', '.join(choices)}{suggestion(value, choices)}"
    )


def suggestion(given: object, names: Iterable[str]) -> str:
    """The end of an error message, which offers the nearest of `names`; empty if none is near."""
    known = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(given).lower(), known, 1, 0.7)
    return f". Did you mean {known[nearest[0]]!r}?" if nearest else ""


def as_flag(name: str, value: Any) -> bool:
    """A switch. Text is read for what it says: `bool("false")` would be true."""
    if not isinstance(value, str):
        return bool(value)
    return one_of(f"value of {name},", value.lower(), ("true", "false")) == "true"


def from_text(value: Any) -> Any:
    """Text that spells a number, as that number. Any other value stays as it is."""
    with contextlib.suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value
