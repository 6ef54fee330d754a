"""Time and memory of each reader and method, at a usual size and at ten times that.

All the data are synthetic. Memory is what the job adds to the peak of a process that has already
done a small one, so imports and compilation are left out.
"""

import gc
import multiprocessing
import resource
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from harness import main, report, timed

# isort: split
import dask
import numpy as np
import pandas as pd
import scaling_files as files

import geotomo as gt

warnings.filterwarnings("ignore", category=gt.GeotomoWarning)
dask.config.set(scheduler="synchronous")  # threads do not survive a fork

# Ten times, with room for sorting and for caches that no longer hold the data.
MOST_GROWTH = 15
# Smaller figures are mostly noise.
LEAST_SECONDS, LEAST_MEGABYTES = 0.02, 10

READERS = [
    (10_000, "picks", "plain csv barmin period_columns dsurftomo fmst mctomo surf96"),
    (10_000, "picks", "lotos hypodd velest csv_arrivals"),
    (400, "picks", "quakeml nordic nonlinloc"),
    (1000, "layers", "lotos_model velest_model hypodd_model model96"),
    (100_000, "nodes", "surfer"),
    (200_000, "nodes", "emc"),
    (30, "files", "yao sac miniseed yao_correlation"),
]


def forked(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(function, *arguments).result()


def peak():
    """MB."""
    size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return size / 1e6 if sys.platform == "darwin" else size * 1024 / 1e6


def cost(job, small, data):
    job(small)
    gc.collect()
    before = peak()
    return timed(lambda: job(data))[1], peak() - before


def compare(name, job, make, small, usual, most=MOST_GROWTH):
    """Report a job on what `make` gives for the usual size and for ten times that."""
    warm = make(small)
    job(warm)
    costs = [forked(cost, job, warm, forked(make, size)) for size in (usual, 10 * usual)]
    for what, unit, least, (first, second) in zip(
        ("time", "memory"),
        ("CPU s", "MB"),
        (LEAST_SECONDS, LEAST_MEGABYTES),
        zip(*costs, strict=True),
        strict=True,
    ):
        label = f"{name}: {what} from {first:.3g} to {second:.3g} {unit}"
        report(label, max(second, least) / max(first, least), "times", most=most)


def written(writer, root, size):
    return writer(Path(tempfile.mkdtemp(dir=root)), size)


def read(file):
    gt.read(file[0], **file[1]).load()


def readers():
    for usual, unit, names in READERS:
        for name in names.split():
            with tempfile.TemporaryDirectory() as root:
                make = partial(written, getattr(files, name), root)
                compare(f"{name}, {usual:,} {unit}", read, make, usual // 10, usual)


def invert(method, options, data):
    data.tomo.invert(method, **options)


def with_grid(cells):
    return files.picks(1000), gt.grid(files.REGION, np.sqrt(30 / cells))


def invert_on_grid(method, options, given):
    given[0].tomo.invert(method, grid=given[1], **options)


def sample(steps):
    picks = files.picks(100, files.PERIODS)
    picks.tomo.invert(
        "transdimensional", spacing=1, depths=[0, 10, 25, 50], chains=1, samples=steps
    )


def locate(arrivals):
    arrivals.tomo.locate(files.CRUST)


def methods():
    for method in ("tikhonov", "yanovskaya"):
        job = partial(invert, method, {"spacing": 0.25})
        compare(f"{method}, 4,000 paths", job, files.picks, 200, 4000)
        job = partial(invert_on_grid, method, {})
        # Up to 10,000 cells the errors are exact, from a dense matrix of cells by cells.
        compare(f"{method}, 500 cells, exact errors", job, with_grid, 50, 500, most=100)
    job = partial(invert_on_grid, "tikhonov", {"uncertainty": "estimated"})
    compare("tikhonov, 2,000 cells, estimated errors", job, with_grid, 50, 2000)
    compare("depth, 100 cells", partial(invert, "depth", {}), files.maps, 20, 100)
    chain = partial(invert, "transdimensional", {"spacing": 0.5, "chains": 1, "samples": 5000})
    compare("transdimensional, 1,000 paths", chain, files.picks, 100, 1000)
    compare("transdimensional, 20,000 steps", sample, int, 200, 20_000)
    compare("locate, 4,000 picks", locate, files.arrivals, 400, 4000)
    lotos = partial(invert, "lotos", {"start": files.CRUST, "spacing": "6 km", "iterations": 2})
    compare("lotos, 2,000 picks", lotos, files.arrivals, 400, 2000)


def noise(stations, days):
    places = np.random.default_rng(0).uniform((50.5, 30.5), (55.5, 34.5), (stations, 2))
    table = pd.DataFrame(places, columns=["longitude", "latitude"]).assign(station=range(stations))
    cells = gt.synthetic.checkerboard(gt.grid(files.REGION, 1), 2).expand_dims(period=[5, 20])
    return gt.synthetic.noise(cells, table, days=days, duration=40_000).compute()


def stack(records):
    return records.tomo.correlate(periods=(5, 20)).tomo.stack().compute()


def stacks(pairs):
    some = stack(noise(6, 2))
    return some.isel(ray=np.arange(pairs) % some.sizes["ray"]).assign_coords(ray=np.arange(pairs))


def ftan(correlations):
    correlations.tomo.ftan(np.arange(6, 18), ellipsoid=False).compute()


def waveforms():
    compare("correlate and stack, 4 days", stack, partial(noise, 10), 1, 4)
    compare("ftan, 100 pairs", ftan, stacks, 10, 100)


if __name__ == "__main__":
    main(readers, methods, waveforms)
