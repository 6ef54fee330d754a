"""The account that a read keeps of what it ignored, assumed or set aside.

Readers call `note`, `caution` and `bad_row` from any depth. `gt.read` opens the account, gives
one warning for all that could change a result, and keeps everything in `attrs["oddities"]`.
"""

import json
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

import xarray as xr

from geotomo.errors import GeotomoError, choice, listing, warn

_MOST_LISTED = 1000
_Value = TypeVar("_Value")


@dataclass
class Account:
    """Counts by their descriptions, those that deserve a warning, and the rows set aside."""

    skip_bad_rows: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    serious: set[str] = field(default_factory=set)
    bad_rows: list[str] = field(default_factory=list)
    results: dict[Hashable, Any] = field(default_factory=dict)

    def closed(self, data: xr.Dataset, files: str) -> xr.Dataset:
        """The dataset with the account in its attributes, after one warning if any is due."""
        counts = +self.counts
        reports = [f"{count:,} {text}" for text, count in counts.items() if text in self.serious]
        if self.bad_rows:
            counts["bad rows, left out"] = len(self.bad_rows)
            reports.append(
                f"{len(self.bad_rows):,} bad rows, left out ({listing(self.bad_rows, 2)})"
            )
            data = data.assign_attrs(bad_rows=json.dumps(self.bad_rows[:_MOST_LISTED]))
        if reports:
            warn(f"{files}: {'; '.join(reports)} (see attrs['oddities'])")
        if not counts:
            return data
        earlier = Counter(json.loads(data.attrs.get("oddities", "{}")))
        return data.assign_attrs(oddities=json.dumps(earlier + counts))


_current: ContextVar[Account | None] = ContextVar("account", default=None)


@contextmanager
def accounting(bad_rows: str = "refuse") -> Iterator[Account]:
    """Collect what readers report in this thread."""
    account = Account(choice("bad_rows", bad_rows, ("refuse", "skip")) == "skip")
    token = _current.set(account)
    try:
        yield account
    finally:
        _current.reset(token)


def note(text: str, count: int = 1) -> None:
    """Count something unused or unusual that cannot change a result. `geotomo info` lists it.

    `text` follows the count, as in "3 amplitude lines, left out". A count of 0 says nothing.
    """
    if (account := _current.get()) is not None:
        account.counts[text] += int(count)


def caution(text: str, count: int = 1) -> None:
    """As `note`, with a warning: something ignored or assumed that could change a result."""
    if (account := _current.get()) is not None:
        account.counts[text] += int(count)
        account.serious.add(text)
    elif count:
        warn(f"{count:,} {text}")


def once(key: Hashable, compute: Callable[[], _Value]) -> _Value:
    """`compute()`, or what it gave earlier in this read, so that a file which many others need is
    parsed and reported once."""
    account = _current.get()
    if account is None:
        return compute()
    if key not in account.results:
        account.results[key] = compute()
    return account.results[key]


@contextmanager
def skippable() -> Iterator[None]:
    """Treat an error in the block as one row's fault: see `bad_row`."""
    try:
        yield
    except GeotomoError as fault:
        bad_row(fault)


def bad_row(fault: GeotomoError) -> None:
    """Refuse the file for one row's fault, unless `bad_rows="skip"` was given.

    If this returns, the row is counted and listed, and the caller must leave it out.
    """
    account = _current.get()
    if account is None:
        raise fault
    if not account.skip_bad_rows:
        raise GeotomoError(f"{fault}; to leave such rows out, give bad_rows='skip'") from None
    account.bad_rows.append(str(fault))
