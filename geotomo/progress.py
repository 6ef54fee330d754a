"""Progress bars for long work.

They are drawn on standard error, only in a terminal or a notebook, and vanish when done.
`GEOTOMO_PROGRESS=0` switches them off.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from geotomo.interrupts import stop_if_abandoned

__all__ = ["progress"]

_display: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def progress(
    description: str, total: int | None = None, *, shown: bool = True
) -> Iterator[Callable[..., None]]:
    """Show a bar while the block runs, and yield a function that advances it.

    That takes the number of steps, by default 1, and optionally a new description. In a call
    of `run_all` it is also where the work stops after Ctrl-C, so call it every second or so.

    Bars nest. Those opened in worker threads stay hidden behind the main thread's, as do those
    that are not to be `shown`.
    """
    with ExitStack() as stack:
        display = (_display.get() or _start_display(stack)) if shown else None
        if display is None:
            yield lambda *_: stop_if_abandoned()
            return
        task = display.add_task(description, total=total)
        stack.callback(display.remove_task, task)
        yield lambda steps=1, text=None: display.update(task, advance=steps, description=text)


def _start_display(stack: ExitStack) -> Any:
    in_worker = threading.current_thread() is not threading.main_thread()
    if in_worker or os.environ.get("GEOTOMO_PROGRESS") == "0":
        return None
    from rich import console, progress

    screen = console.Console(stderr=True)
    if not (screen.is_terminal or screen.is_jupyter):
        return None
    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=screen,
        transient=True,
        redirect_stdout=False,
    )
    stack.enter_context(display)
    stack.callback(_display.reset, _display.set(display))
    return display
