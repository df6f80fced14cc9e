"""Errors that a user can act on, and the checks of single settings that raise them."""

import difflib
import math
from collections.abc import Collection
from numbers import Real
from typing import Any, NoReturn

NO_DURATIONS = "To read a log without its durations, set dataset.columns.duration=none"
HOW_TO_INSTALL = "To install all of lomar, run `pip install .` in a checkout"
LARGEST_WHOLE = 2**53  # up to here, a float holds every whole number


class LomarError(Exception):
    """A failure whose message says it all: the commands print it without a traceback."""


class InputError(LomarError, ValueError):
    """A setting, file or arrival that cannot be used."""


class PromiseError(LomarError):
    """A guarded episode fell below rho * the expert's reward - slack."""


def refuse(key: str, value: Any, allowed: str) -> NoReturn:
    raise InputError(f"{key}={value} is not allowed: expected {allowed}.")


def nearest(name: str, known: Collection[str]) -> str:
    """A sentence that suggests one of the `known` names, or nothing. The last part of a dotted name may match alone."""
    same_end = [own for own in known if own.rpartition(".")[2] == name]
    found = same_end or difflib.get_close_matches(name, known, 1)
    return f" Did you mean {found[0]}?" if found else ""


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_array(value: Any) -> bool:
    """Whether it is NumPy's array or PyTorch's tensor. Neither library is imported to find out."""
    return any(kind.__name__ in ("ndarray", "Tensor") for kind in type(value).__mro__)


def number(key: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False) -> float:
    """`value` as a finite float from `low` (or `above` it) to `high`."""
    if not (is_number(value) and math.isfinite(value) and low <= value <= high) or (above and value == low):
        if high == math.inf:
            refuse(key, value, f"a finite number {'above' if above else 'of at least'} {low:g}")
        refuse(key, value, f"a number {'above' if above else 'from'} {low:g} to {high:g}")
    return float(value)


def whole(key: str, value: Any, low: int = 1, high: int = LARGEST_WHOLE) -> int:
    """`value` as an int from `low` to `high`."""
    if not (is_number(value) and low <= value <= high and value == int(value)):
        too_large = is_number(value) and value > high
        span = f"of at least {low}" if high == LARGEST_WHOLE and not too_large else f"from {low} to {high}"
        refuse(key, value, f"a whole number {span}")
    return int(value)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        refuse(key, value, "true or false")
    return value


def one_of(key: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        refuse(key, value, f"one of {', '.join(options)}")
    return value
