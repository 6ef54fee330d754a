"""Ctrl-C, or one task's failure, stops the threads that are still working."""

import threading

import dask
import pytest

from geotomo.parallel import run_all
from geotomo.progress import progress


@pytest.mark.parametrize("stop", [KeyboardInterrupt, ZeroDivisionError])
def test_other_tasks_end_at_their_next_step(stop):
    working, raised, ended, steps = threading.Event(), threading.Event(), threading.Event(), []

    def work():
        try:
            with progress("working") as advance:
                working.set()
                raised.wait(60)
                for step in range(3):
                    steps.append(step)
                    advance()
        finally:
            ended.set()

    def fail():
        working.wait(60)
        raise stop

    with dask.config.set(num_workers=2), pytest.raises(stop):
        run_all([lambda: run_all([work], "inner"), fail], "outer")
    raised.set()
    assert ended.wait(60)
    assert steps == [0]
    assert run_all([lambda: 1, lambda: 2], "later work") == [1, 2]
