"""Millions of synthetic paths, from a store to a saved map, on a cluster of worker processes.

Times are elapsed, so the machine must be otherwise idle. The inversion is the full default.
"""

import tempfile
import time
from functools import cache
from pathlib import Path

from harness import isolated, isolated_with_children, main, report

REGION = (-125, -65, 25, 50)
STATIONS = 5000
MILLION = 1_000_000


def slowness(points):
    """A continuous Earth at unit vectors: plane waves 600 to 3,000 km long, of 3% RMS in all."""
    import numpy as np

    generator = np.random.default_rng(1)
    waves = generator.standard_normal((3, 8))
    waves *= 2 * np.pi * 6371 / np.geomspace(600, 3000, 8) / np.linalg.norm(waves, axis=0)
    phases = (points @ waves + generator.uniform(0, 2 * np.pi, 8)).astype(np.float32)
    return (1 + 0.015 * np.sin(phases).sum(axis=-1, dtype=float)) / 3.5


def write_picks(store, count):
    """Pairs of random stations, timed by quadrature. Errors grow with distance; 1% are gross."""
    import numpy as np
    import xarray as xr

    import geotomo as gt

    generator = np.random.default_rng(0)
    longitude, latitude = generator.uniform(REGION[::2], REGION[1::2], (STATIONS, 2)).T
    places = gt.geometry.unit_vectors(longitude, latitude)
    pairs = np.array(np.triu_indices(STATIONS, 1))
    pairs = pairs[:, np.sort(generator.choice(pairs.shape[1], count, replace=False))]
    nodes, shares = np.polynomial.legendre.leggauss(32)
    distance, mean = np.empty(count), np.empty(count)
    for first in range(0, count, 2000):
        rows = slice(first, first + 2000)
        a, b = places[pairs[:, rows]]
        angle = 2 * np.arcsin(np.linalg.norm(a - b, axis=1) / 2)[:, None]
        mix = np.sin(angle[..., None] * (1 + nodes[:, None] * [-1, 1]) / 2)
        points = mix @ np.stack([a, b], axis=1) / np.sin(angle)[..., None]
        distance[rows], mean[rows] = 6371 * angle[:, 0], slowness(points) @ shares / 2
    error = np.minimum(np.sqrt(distance / 2000) / (distance * mean), 0.01)
    error *= generator.standard_normal(count) * np.where(generator.random(count) < 0.01, 10, 1)

    names = np.array([f"S{number:04}" for number in range(STATIONS)], dtype=object)
    rays = {"distance": distance}
    for end, stations in zip(("source", "receiver"), pairs, strict=True):
        rays[end] = names[stations]
        rays |= {f"{end}_longitude": longitude[stations], f"{end}_latitude": latitude[stations]}
    picks = xr.Dataset(
        {"velocity": (("ray", "period"), (1 / (mean * (1 + error)))[:, None])},
        {name: xr.Variable("ray", values, fastpath=True) for name, values in rays.items()},
    )
    picks.assign_coords(period=[20.0], wave="rayleigh", velocity_type="phase").tomo.save(store)


def store_to_map(store, target, workers):
    """Seconds from opening the picks to having saved the map, and its error over the anomaly."""
    from distributed import Client, LocalCluster

    import geotomo as gt

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster):
        start = time.perf_counter()
        gt.open(store).tomo.invert("tikhonov", spacing=0.5).tomo.save(target, overwrite=True)
        seconds = time.perf_counter() - start
    model = gt.open(target).tomo.fields().isel(period=0).compute()
    centres = gt.geometry.unit_vectors(model.longitude.values, model.latitude.values[:, None])
    covered = model.ray_count.values >= 10
    truth = 1 / slowness(centres)[covered]
    return seconds, ((model.velocity.values[covered] - truth) ** 2).mean() ** 0.5 / truth.std()


@cache
def folder():
    return tempfile.TemporaryDirectory()


@cache
def picks_store(count):
    store = Path(folder().name, f"picks-{count}.zarr")
    isolated(write_picks, store, count)
    return store


def compile_all(store):
    import dask

    import geotomo as gt

    with dask.config.set({"geotomo.kernel-memory": 0}):
        gt.open(store).tomo.invert("tikhonov", spacing=2)


@cache
def compile_once():
    isolated(compile_all, picks_store(5000))


@cache
def measure(millions, workers):
    compile_once()
    (seconds, error), memory = isolated_with_children(
        store_to_map, picks_store(millions * MILLION), Path(folder().name, "map.zarr"), workers
    )
    is_target = (millions, workers) == (10, 2)
    name = f"{millions} million paths, {workers} worker{'s' * (workers > 1)}"
    report(name, seconds, "s", most=600 if is_target else None)
    report("  peak memory of client, scheduler and workers", memory, "GB", most=4)
    report("  RMS error in covered cells, of the anomaly's", 100 * error, "%")
    return seconds


def ten_million():
    measure(10, 2)


def workers():
    report("two workers, times faster than one", measure(10, 1) / measure(10, 2), least=1.6)


def growth():
    one, three, ten = (measure(millions, 2) for millions in (1, 3, 10))
    report("each further million, from 1 to 3", (three - one) / 2, "s")
    report("each further million, from 3 to 10", (ten - three) / 7, "s")
    report("10 million, times as long as 1 million", ten / one, most=10)


def agreement():
    import dask

    import geotomo as gt

    picks, models = gt.open(picks_store(300_000)), []
    for limit in ("1 TB", 0):
        with dask.config.set({"geotomo.kernel-memory": limit}):
            models.append(picks.tomo.invert("tikhonov", spacing=0.5))
    held, streamed = models
    for name in ("velocity", "velocity_std", "regularisation"):
        difference = float(abs(streamed[name] / held[name] - 1).max())
        report(f"300,000 paths, streamed against in memory: {name}", 100 * difference, "%")
    report("  picks marked differently", int((streamed.pick_status != held.pick_status).sum()))


if __name__ == "__main__":
    main(ten_million, workers, growth, agreement)
