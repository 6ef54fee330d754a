"""Running independent pieces of work through dask, on whatever scheduler is in force."""

import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

import dask
import dask.threaded

# Not in dask's manual, but the only call that says which scheduler `compute` would choose.
from dask.base import get_scheduler
from dask.system import CPU_COUNT

from geotomo.errors import GeotomoWarning, collected_warnings, listing, warn
from geotomo.interrupts import batch, stop_if_abandoned, within
from geotomo.progress import progress

__all__ = ["run_all"]

Result = TypeVar("Result")

# Each fetch is a round trip, but the results of many workers might not fit in memory together.
_RESULTS_AT_ONCE = 4

_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


class Thread(NamedTuple):
    """One thread of the worker at an address, which is empty for this process."""

    worker: str
    number: int


class Task:
    """A call that dask does not look into, so lazy datasets in it stay lazy."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = partial(function, *arguments)

    def __call__(self) -> Any:
        if _in_task.get() or current_worker() is None:
            return self._call()
        with collected_warnings() as messages:
            result = self._call()
        for message in messages:  # nobody would see them in the worker's log
            sys.modules["distributed"].warn(message, GeotomoWarning)
        return result


def compute(*collections: Any) -> tuple[Any, ...]:
    """`dask.compute`, kept on one thread within a task so that workers never wait on others."""
    if _in_task.get():
        return dask.compute(*collections, scheduler=compute_here)
    with carrying_data():
        return dask.compute(*collections)


def compute_here(graph: Any, keys: Any, **_: Any) -> Any:
    """The values of some keys of a graph, on this thread. What a cluster holds is fetched."""
    graph = dict(graph if isinstance(graph, Mapping) else graph.__dask_graph__())
    if distributed := sys.modules.get("distributed"):
        held = {key: value for key, value in graph.items() if isinstance(value, distributed.Future)}
        graph |= {key: (Task(_fetched, future),) for key, future in held.items()}
    return dask.get(graph, keys)


def run_all(calls: Sequence[Callable[[], Result]], description: str) -> list[Result]:
    """The results of calls that take no arguments, run in parallel with a progress bar.

    Their geotomo warnings are gathered, and each is issued once with its count. On a cluster, the
    calls of a worker that dies are run again.
    """
    with batch() as batches, progress(description, len(calls)) as advance:
        tasks = [_delayed(call, description, batches) for call in calls]
        if _in_task.get():
            outcomes = compute(*tasks)
        elif client := current_client():
            outcomes = _gathered(client, tasks, advance)
        else:
            # dask's five hooks, of which the fourth follows each task. A `Callback` would be
            # global, and count other threads' tasks too.
            hooks = (None, None, None, lambda *_: advance(), None)
            outcomes = dask.compute(*tasks, callbacks=[hooks])
    return _reported(outcomes, description)


def run_in_turn(calls: Sequence[Callable[[], Result]], description: str) -> list[Result]:
    """`run_all` for calls that each need all the workers to themselves."""
    outcomes = []
    with progress(description, len(calls)) as advance:
        for call in calls:
            with collected_warnings() as messages:
                outcomes.append((call(), messages))
            advance()
    return _reported(outcomes, description)


def current_client() -> Any:
    """The `distributed.Client` that work started from here goes to, if there is one."""
    if _in_task.get() or "distributed" not in sys.modules:
        return None
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def runs_in_this_process() -> bool:
    """Whether dask's tasks run on this process's own threads."""
    return get_scheduler() in (None, dask.threaded.get, dask.get)


def current_worker() -> Any:
    """The `distributed.Worker` that is running this code, if there is one."""
    try:
        return sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return None


def threads(client: Any) -> list[Thread]:
    """The threads that can work now. A cluster without workers is waited for."""
    if client is None:
        alone = _in_task.get() or get_scheduler() is dask.get
        count = 1 if alone else dask.config.get("num_workers", None) or CPU_COUNT
        return [Thread("", number) for number in range(count)]
    while not (counts := client.nthreads()):
        with progress("waiting for a worker"):
            client.wait_for_workers(1)
    return [Thread(worker, number) for worker in sorted(counts) for number in range(counts[worker])]


def run_on(
    client: Any, calls: Sequence[tuple[str, Callable[[], Result]]], name: str
) -> Iterator[tuple[Result, list[str]]]:
    """Each call's result and warnings, from the worker named with it or, failing that, another."""
    if client is None:
        scheduler = "threads" if calls[1:] else "synchronous"
        with batch() as batches:
            tasks = [_delayed(call, name, batches) for _, call in calls]
            outcomes = dask.compute(*tasks, scheduler=scheduler)
        yield from outcomes
        return
    with carrying_data():
        submit = partial(client.submit, _run, allow_other_workers=True)
        futures = [submit(Task(call), key=_key(name), workers=worker) for worker, call in calls]
    while futures:
        yield from client.gather(futures[:_RESULTS_AT_ONCE])
        del futures[:_RESULTS_AT_ONCE]


def _fetched(future: Any) -> Any:
    if current_worker() is None:
        return future.result()
    from distributed import Future, worker_client

    # This lends the thread out, since the value may be waiting for it.
    with worker_client() as client:
        return client.submit(lambda value: value, Future(future.key, client), pure=False).result()


def _delayed(call: Callable[[], Any], name: str, batches: tuple[str, ...]) -> Any:
    # dask caches the functions that it is given, so a call with its data must be an argument.
    return dask.delayed(_run, pure=False)(Task(call), batches, dask_key_name=_key(name))


def _key(name: str) -> str:
    return f"{name.replace(' ', '_')}-{uuid.uuid4().hex}"


def _gathered(client: Any, tasks: list[Any], advance: Callable[[], None]) -> tuple[Any, ...]:
    from distributed import as_completed

    with carrying_data():
        futures = client.compute(tasks)
    try:
        for future in as_completed(futures, loop=client.loop):
            if future.status == "error":
                future.result()
            advance()
        return tuple(client.gather(futures))
    except BaseException:
        client.cancel(futures)
        raise


def carrying_data() -> AbstractContextManager[Any]:
    """Tasks carry their rays, so that they can be run again. dask need not warn of that."""
    if current_client() is None:
        return nullcontext()
    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})


def _run(call: Callable[[], Result], batches: tuple[str, ...] = ()) -> tuple[Result, list[str]]:
    token = _in_task.set(True)
    try:
        with within(batches), collected_warnings() as messages:
            stop_if_abandoned()
            return call(), messages
    finally:
        _in_task.reset(token)


def _reported(outcomes: Sequence[tuple[Result, list[str]]], description: str) -> list[Result]:
    counts = Counter(message for _, messages in outcomes for message in messages)
    if counts:
        reports = (f"{count} of {len(outcomes)}: {text}" for text, count in counts.most_common())
        warn(f"{description}, {listing(reports, 3)}")
    return [result for result, _ in outcomes]
