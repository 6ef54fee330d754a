"""Data that stay on the workers' disks, and work that goes to them.

dask's own spilling would write every chunk again on each of hundreds of passes, and would move
chunks between workers. Here nothing moves. The client remembers how each shard is made, and has
it made again wherever it is missed, so workers may come and go.
"""

import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from geotomo.errors import listing, warn
from geotomo.inverse.linear.scratch import Piece, ScratchFile
from geotomo.parallel import Thread, current_client, current_worker, run_on, threads
from geotomo.progress import progress

Recipe = Callable[[], Iterable[Piece]]
"""Makes one shard's arrays, the same every time."""

Job = Callable[[list[list[ScratchFile]]], Any]
"""Gets, for each of some shards, a file from each spool."""

_files: dict[str, dict[tuple[str, int], ScratchFile]] = {}
"""What this process holds: by owner, then by spool and shard."""


@dataclass(eq=False)
class Spool:
    """A recipe for each shard, and the worker that is believed to hold what it makes."""

    recipes: Sequence[Recipe]
    holders: dict[int, str] = field(default_factory=dict)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)


class Shards:
    """A main spool dealt out among the threads, and others that are kept beside it."""

    def __init__(self, recipes: Sequence[Recipe], description: str) -> None:
        self._main, self._description = Spool(recipes), description
        self._spools = weakref.WeakSet([self._main])
        self._client = current_client()
        self._homes: dict[int, Thread] = {}
        self._visited: set[str] = set()
        weakref.finalize(self, _release, self._client, self._main.name, self._visited)

    def beside(self, recipes: Sequence[Recipe]) -> Spool:
        """Another spool, whose files last until it is no longer referred to."""
        self._spools.add(spool := Spool(recipes))
        return spool

    def run(self, job: Job, beside: Sequence[Spool]) -> Iterator[tuple[list[int], Any]]:
        """Groups that hold each shard once, with the job's result for the group."""
        spools, pending = [self._main, *beside], set(range(len(self._main.recipes)))
        messages: list[str] = []
        first_run = not self._homes
        with progress(self._description, len(pending), shown=first_run) as advance:
            while pending:
                groups = self._next_groups(pending)
                calls = [
                    (worker, self._call(job, spools, worker, group)) for worker, group in groups
                ]
                outcomes = run_on(self._client, calls, "kernel pass")
                for (_, group), ((worker, result), warned) in zip(groups, outcomes, strict=True):
                    self._note(spools, group, worker)
                    messages += warned
                    if worker is not None:
                        pending -= {*group}
                        advance(len(group))
                        yield group, result
        if first_run and messages:
            warn(f"{self._description}, in chunks: {listing(messages, 3)}")

    def _next_groups(self, pending: set[int]) -> list[tuple[str, list[int]]]:
        """Each thread's worker and shards, with at most one to make: recipes may be large."""
        self._rehome(threads(self._client))
        groups: dict[Thread, list[int]] = {}
        making: set[Thread] = set()
        for shard in sorted(pending):
            home = self._homes[shard]
            if self._main.holders.get(shard) != home.worker:
                if home in making:
                    continue
                making.add(home)
            groups.setdefault(home, []).append(shard)
        self._visited |= {home.worker for home in groups}
        return [(home.worker, group) for home, group in groups.items()]

    def _rehome(self, living: list[Thread]) -> None:
        """Leave shards where they are, unless their thread has gone or has more than its part."""
        count = len(self._main.recipes)
        loads, most = dict.fromkeys(living, 0), -(-count // len(living))
        homes = {}
        for shard, home in self._homes.items():
            if loads.get(home, most) < most:
                homes[shard] = home
                loads[home] += 1
        for shard in sorted({*range(count)} - homes.keys()):
            homes[shard] = min(loads, key=lambda thread: (loads[thread], thread.number))
            loads[homes[shard]] += 1
        self._homes = homes

    def _call(
        self, job: Job, spools: list[Spool], worker: str, group: list[int]
    ) -> Callable[[], tuple[str | None, Any]]:
        wanted = [[(spool.name, shard) for spool in spools] for shard in group]
        recipes = {
            (spool.name, shard): spool.recipes[shard]
            for spool in spools
            for shard in group
            if spool.holders.get(shard) != worker
        }
        in_use = {spool.name for spool in self._spools}
        return partial(_work, job, self._main.name, wanted, recipes, in_use, self._client is None)

    def _note(self, spools: list[Spool], group: list[int], worker: str | None) -> None:
        for spool in spools:
            for shard in group:
                if worker is None:
                    spool.holders.pop(shard, None)
                else:
                    spool.holders[shard] = worker
                    self._visited.add(worker)


def _work(
    job: Job,
    owner: str,
    wanted: list[list[tuple[str, int]]],
    recipes: dict[tuple[str, int], Recipe],
    in_use: set[str],
    is_local: bool,
) -> tuple[str | None, Any]:
    """This worker's address and the job's result; None for both if a file is not here."""
    files = _files.setdefault(owner, {})
    for key in list(files):
        if key[0] not in in_use:
            files.pop(key, None)
    if any(key not in files and key not in recipes for keys in wanted for key in keys):
        return None, None
    for key, recipe in recipes.items():
        if key not in files:
            files[key] = ScratchFile(recipe())
    result = job([[files[key] for key in keys] for keys in wanted])
    return "" if is_local else current_worker().address, result


def _release(client: Any, owner: str, workers: set[str]) -> None:
    if client is None:
        _forget(owner)
    elif client.status == "running":
        from distributed import fire_and_forget

        # Not waiting is what makes this safe from the garbage collector, on any thread.
        for worker in workers:
            options = {"workers": worker, "allow_other_workers": True, "pure": False}
            fire_and_forget(client.submit(_forget, owner, **options))


def _forget(owner: str) -> None:
    _files.pop(owner, None)
