"""The one error and the one warning that geotomo raises, and helpers for their wording."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

__all__ = ["GeotomoError", "GeotomoWarning", "choice", "warn", "whole_number"]


class GeotomoError(ValueError):
    """Input that geotomo cannot use. The message names the cause and, where known, the mend."""


class GeotomoWarning(UserWarning):
    """Something was dropped, assumed or left unsolved, and the work went on."""


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's geotomo warnings in a list, instead of issuing them."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """Issue a `GeotomoWarning` that points at the caller's own line."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("geotomo"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, GeotomoWarning, stacklevel=level)


def listing(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    names = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def unknown(what: str, name: object, known: Iterable[Any]) -> GeotomoError:
    """The error for a misspelt name, with the nearest known one."""
    names = [str(item) for item in known]
    nearest = difflib.get_close_matches(str(name), names, n=1)
    guess = f"did you mean {nearest[0]!r}? " if nearest else ""
    return GeotomoError(f"unknown {what} {name!r}; {guess}known: {listing(names, 30) or 'none'}")


def choice(option: str, value: object, known: Sequence[str]) -> str:
    """`value` as one of the `known` words, in any letter case."""
    word = str(value).strip().lower()
    if word not in known:
        raise unknown(option, value, known)
    return word


def whole_number(option: str, value: object, least: int = 0) -> int:
    """`value` as an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise GeotomoError(f"{option} must be a whole number of at least {least}, not {value!r}")
    return int(value)
