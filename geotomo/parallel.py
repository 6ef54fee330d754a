"""Running independent pieces of work through dask, on whatever scheduler is in force."""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import dask
from dask.callbacks import Callback

from geotomo.errors import collected_warnings, listing, warn
from geotomo.progress import progress

__all__ = ["run_all"]

Result = TypeVar("Result")

_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


class Task:
    """A call that dask does not look into, so lazy datasets in it stay lazy."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = partial(function, *arguments)

    def __call__(self) -> Any:
        return self._call()


def compute(*collections: Any) -> tuple[Any, ...]:
    """`dask.compute`, kept on one thread within a task so that workers never wait on others."""
    return dask.compute(*collections, **({"scheduler": "synchronous"} if _in_task.get() else {}))


def run_all(calls: Sequence[Callable[[], Result]], description: str) -> list[Result]:
    """The results of calls that take no arguments, run in parallel with a progress bar.

    Their geotomo warnings are gathered, and each is issued once with its count.
    """
    tasks = [dask.delayed(Task(_run, call), pure=False)() for call in calls]
    with progress(description, len(tasks)) as advance:
        if _in_task.get():
            outcomes = compute(*tasks)
        elif client := _client():
            from distributed import as_completed

            futures = client.compute(tasks)
            for _ in as_completed(futures):
                advance()
            outcomes = client.gather(futures)
        else:
            hooks = Callback(posttask=lambda *_: advance())
            outcomes = dask.compute(*tasks, callbacks=[hooks._callback])
    counts = Counter(message for _, messages in outcomes for message in messages)
    if counts:
        reports = (f"{count} of {len(tasks)}: {text}" for text, count in counts.most_common())
        warn(f"{description}, {listing(reports, 3)}")
    return [result for result, _ in outcomes]


def _run(call: Callable[[], Result]) -> tuple[Result, list[str]]:
    token = _in_task.set(True)
    try:
        with collected_warnings() as messages:
            return call(), messages
    finally:
        _in_task.reset(token)


def _client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None
