"""What the benchmarks share: one thread, a fresh process for each job, and a table of targets."""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

# Idle BLAS threads spin, which would be counted as CPU time.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "agg"
warnings.filterwarnings("ignore", message=".*see the status of each map")


def data(pattern):
    """The real data file that a glob names, under GEOTOMO_DATA."""
    folder = os.environ.get("GEOTOMO_DATA")
    if not folder:
        print("skipped: GEOTOMO_DATA does not point at the real data sets")
        sys.exit(0)
    return sorted(Path(folder).glob(pattern))[0]


def has(peer):
    found = find_spec(peer) is not None
    if not found:
        print(f"{peer} is not installed, so geotomo is measured alone")
    return found


def timed(function, repeats=1):
    """The result of a call, and the least CPU seconds that it took."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def _with_memory(function, arguments):
    result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # ru_maxrss would include the parent's peak
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def isolated(function, *arguments):
    """The result of a call in a new process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, arguments).result()


def isolated_with_children(function, *arguments):
    """As `isolated`, with the peak of the summed resident memory of the process and all it starts.

    That is sampled twenty times a second.
    """
    import psutil

    peak = 0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        process = psutil.Process(pool.submit(os.getpid).result())
        future = pool.submit(function, *arguments)
        while not future.done():
            family = [process, *process.children(recursive=True)]
            for _ in range(10):
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, sum(member.memory_info().rss for member in family))
                wait([future], timeout=0.05)
        return future.result(), peak / 1e9


def report(name, value, unit="", least=None, most=None):
    """Print one figure beside its target, if it has one."""
    bounds = [
        f"{word} {bound:g}" for word, bound in ((">=", least), ("<=", most)) if bound is not None
    ]
    met = (least is None or value >= least) and (most is None or value <= most)
    target = f"target {', '.join(bounds)}: {'met' if met else 'MISSED'}" if bounds else ""
    print(f"{name:66} {value:10.4g} {unit:6} {target}", flush=True)


def main(*parts):
    """Run the parts named on the command line, or all."""
    known = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or known:
        if name not in known:
            sys.exit(f"unknown part {name!r}; choose from {', '.join(known)}")
        print(f"\n{name}", flush=True)
        known[name]()
