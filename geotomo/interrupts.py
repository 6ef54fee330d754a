"""Stopping threads whose results nobody is waiting for.

Ctrl-C reaches only the main thread. Work on other threads asks here, between its steps.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_abandoned: set[str] = set()
_batches: ContextVar[tuple[str, ...]] = ContextVar("batches", default=())


class Abandoned(BaseException):
    """Ends a task. Like KeyboardInterrupt, it passes handlers of ordinary errors."""


@contextmanager
def batch() -> Iterator[tuple[str, ...]]:
    """Name the tasks that the block waits for, and abandon them if it ends in any exception."""
    name = uuid.uuid4().hex
    try:
        yield (*_batches.get(), name)
    except BaseException:
        _abandoned.add(name)
        raise


@contextmanager
def within(batches: tuple[str, ...]) -> Iterator[None]:
    """Run the block as a task of what `batch` gave."""
    token = _batches.set(batches)
    try:
        yield
    finally:
        _batches.reset(token)


def stop_if_abandoned() -> None:
    """End this task if whatever started it has stopped waiting."""
    if not _abandoned.isdisjoint(_batches.get()):
        raise Abandoned
