"""Local earthquake tomography: bent rays, Uturuncu beside LOTOS's results, and full-size runs."""

import sys
import tempfile
import time
import warnings
from pathlib import Path

from harness import data, has, isolated, main, report, timed

warnings.filterwarnings("ignore", message=".*(oddities|tomo.events|were not traced)")

UTURUNCU = {"spacing": "3 km", "orientations": 4, "iterations": 5}
KM = 111.19492664455873


def bending():
    import numpy as np
    import xarray as xr

    from geotomo.forward import BodyRays, Earth
    from geotomo.geometry import unit_vectors

    generator = np.random.default_rng(0)
    x, z = np.arange(0, 60.1, 0.5), np.arange(0, 30.1, 0.5)
    axes = {"depth": z[::2] - 3, "latitude": x[::2] / KM, "longitude": x[::2] / KM}

    def cartesian(points):
        return unit_vectors(points[..., 0], points[..., 1]) * (6371 - points[..., 2:])

    # A gradient that is constant in space, tilted so that the 1-D model is no help.
    gradient = np.array([-0.06, 0.02, 0.015])
    nodes = np.stack(np.meshgrid(*axes.values(), indexing="ij")[::-1], axis=-1)
    speed = 5 + (cartesian(nodes) - [6371, 0, 0]) @ gradient
    ends = generator.uniform([0.1, 0.1, 0], [0.45, 0.45, 15], (2, 1000, 3))
    earth = Earth.of(xr.Dataset({"vp": (tuple(axes), speed)}, axes), ellipsoid=False)
    found = earth.trace(BodyRays(*ends, np.zeros(1000, int))).time
    (a, b), size = cartesian(ends), np.linalg.norm(gradient)
    product = np.prod(5 + (cartesian(ends) - [6371, 0, 0]) @ gradient, axis=0)
    exact = np.arccosh(1 + size**2 * np.sum((a - b) ** 2, axis=1) / (2 * product)) / size
    report("largest error in a gradient", 100 * np.abs(found / exact - 1).max(), "%", most=0.1)

    if not has("eikonalfm"):
        return
    import eikonalfm

    board = (
        np.sin(np.pi * x / 10)
        * np.sin(np.pi * x / 10)[:, None]
        * np.sin(np.pi * (z + 3) / 10)[:, None, None]
    )
    speed = (5 + 0.03 * z[:, None, None]) * (1 + 0.3 * board)
    model = xr.Dataset({"vp": (tuple(axes), speed[::2, ::2, ::2])}, axes)
    earth = Earth.of(model, ellipsoid=False)
    errors = []
    for station in ((0, 20, 20), (0, 60, 75), (0, 100, 45)):
        times = eikonalfm.factored_fast_marching(speed, station, (0.5,) * 3, 2)
        times *= eikonalfm.distance(speed.shape, (0.5,) * 3, station, indexing="ij")
        sources = generator.integers([0, 10, 10], [45, 111, 111], (400, 3))
        ends = [
            points[:, ::-1] * 0.5 / [KM, KM, 1] - [0, 0, 3]
            for points in (sources, np.tile(station, (400, 1)))
        ]
        errors += list(
            earth.trace(BodyRays(*ends, np.zeros(400, int))).time / times[tuple(sources.T)] - 1
        )
    report(
        "rays within 1% of eikonalfm, ±30% checkerboard of 10 km",
        100 * np.mean(np.abs(errors) < 0.01),
        "%",
        least=95,
    )


def blind():
    if not has("eikonalfm"):
        return
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests import volcano

    targets = {
        "vp error": {"most": 2},
        "vs error": {"most": 3},
        **{f"{name} within 1": {"least": 55, "most": 85} for name in ("vp", "vs")},
        **{f"{name} within 2": {"least": 85} for name in ("vp", "vs", "depths")},
        "blunders rejected": {"least": 90},
    }
    for seed, factor in enumerate((1.1, 0.9)):
        test = volcano.make(factor=factor, seed=seed)
        model = test.arrivals.tomo.invert("lotos", start=test.start)
        for name, value in volcano.score(model, test).items():
            report(
                f"synthetic volcano, start × {factor}: {name}", value, "%", **targets.get(name, {})
            )


def starts():
    arrivals, start = uturuncu_inputs()
    tables = [
        arrivals.tomo.invert(
            "lotos",
            start=start.assign(vp=factor * start.vp, vs=factor * start.vs),
            uncertainty=False,
        ).tomo.events()
        for factor in (0.9, 1, 1.1)
    ]
    is_local = (tables[1]["depth"] < 30) & (tables[1]["gap"] < 180)
    depths = [table["depth"][is_local].median() for table in tables]
    report(
        "Uturuncu, starts × 0.9, 1 and 1.1: range of the local events' median depth",
        max(depths) - min(depths),
        "km",
        most=0.5,
    )


def uturuncu_inputs():
    import geotomo as gt

    return (gt.read(data(f"arrivals/uturuncu/{name}.dat")) for name in ("rays", "ref_start"))


def uturuncu_run():
    arrivals, start = uturuncu_inputs()
    arrivals.isel(ray=slice(600)).tomo.invert("lotos", start=start, iterations=1, smoothing=2)
    began = time.perf_counter()
    model, seconds = timed(lambda: arrivals.tomo.invert("lotos", start=start, **UTURUNCU))
    return (
        seconds,
        time.perf_counter() - began,
        model.drop_dims("node").drop_vars(["vp", "vs", "dvs", "vp_vs"]),
    )


def uturuncu():
    import numpy as np
    import pandas as pd

    from geotomo.geometry import to_local

    isolated(compile_all)
    (seconds, wall, model), memory = isolated(uturuncu_run)
    report("Uturuncu, 3 km, 4 orientations, 5 iterations (LOTOS: 324)", seconds, "CPU s", most=13)
    report("  cores in use, on average", seconds / wall)
    report("  peak memory", memory, "GB", most=1)

    kept, places, anomalies = (
        pd.read_csv(data(f"arrivals/uturuncu/lotos_{name}.csv"))
        for name in ("kept_picks", "hypocentres", "dvp")
    )
    picks = model.tomo.table("residual")
    picks.index = pd.MultiIndex.from_arrays(
        [picks["source"].astype(int), picks.groupby("source").cumcount() + 1]
    )
    picks = picks.loc[pd.MultiIndex.from_frame(kept[["event", "pick"]])]
    for phase, most in (("P", 90), ("S", 146)):
        mean = 1000 * picks.loc[picks["phase"] == phase, "residual"].abs().mean(skipna=False)
        report(
            f"mean absolute {phase} residual on LOTOS's {len(picks):,} picks", mean, "ms", most=most
        )

    columns = {"longitude": "lon", "latitude": "lat", "depth": "depth_km"}
    ours = model["dvp"].interp(
        {name: ("point", anomalies[column]) for name, column in columns.items()}
    )
    report(
        "correlation with LOTOS's P anomalies",
        anomalies["dvp_percent"].corr(pd.Series(ours.values)),
    )
    events = model.tomo.events().loc[places["event"].astype(str)]
    apart = np.hypot(
        *to_local(
            events["longitude"],
            events["latitude"],
            (places["lon"].to_numpy(), places["lat"].to_numpy()),
        )
    )
    report("median distance from LOTOS's epicentres", np.median(apart), "km")
    report(
        "median difference from LOTOS's depths",
        np.median(np.abs(events["depth"].to_numpy() - places["depth_km"])),
        "km",
    )


def compile_all():
    arrivals, start = uturuncu_inputs()
    arrivals.isel(ray=slice(600)).tomo.invert("lotos", start=start, iterations=1, smoothing=2)


def held_out():
    import numpy as np

    arrivals, start = uturuncu_inputs()
    held = np.random.default_rng(0).random(arrivals.sizes["ray"]) < 0.1
    training, test = arrivals.isel(ray=~held), arrivals.isel(ray=held)
    model = training.tomo.invert("lotos", start=start, **UTURUNCU)
    # With no weight the held-out picks get residuals, and have no say in the locations.
    before = arrivals.assign(weight=("ray", 1.0 * ~held)).tomo.locate(start).residual[held]
    after = (test.travel_time - model.tomo.predict(test)).where(before.notnull())
    for phase in "PS":
        first, last = (
            1000 * float(abs(one)[test.phase == phase].mean()) for one in (before, after)
        )
        report(
            f"held-out {phase}, mean absolute residual falls from {first:.0f} to {last:.0f} ms",
            100 * (1 - last / first),
            "%",
            least=25,
        )


def zagros_run():
    from geotomo.studies import zagros as study

    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        return study.run(Path(folder)), time.perf_counter() - began


def zagros():
    (table, wall), memory = isolated(zagros_run)
    report("Zagros study (synthetic), start to figures", wall, "s", most=600)
    report("  peak memory", memory, "GB", most=4)
    for row in table.itertuples():
        target = {"least": 0.7} if (row.quantity, row.depth) == ("vp", 20) else {}
        report(
            f"{row.quantity} correlation at {row.depth:g} km, {row.covered_share:.0%} of the "
            "grid covered",
            row.correlation,
            **target,
        )


def default_run(pattern, start):
    import geotomo as gt

    arrivals = gt.read(str(data("arrivals") / pattern))
    model, seconds = timed(
        lambda: arrivals.tomo.invert("lotos", start=start and gt.read(data(start)))
    )
    model.tomo.plot.map("dvp", depth=10).figure.canvas.draw()
    return seconds, model.tomo.table("iterations")


def catalogues():
    for name, pattern, start in (
        ("Alborz", "alborz_hypodd/phase_*.dat", "arrivals/alborz_hypodd/config.yml"),
        ("Egypt, no 1-D model", "egypt/rays.dat", None),
    ):
        (seconds, table), memory = isolated(default_run, pattern, start)
        report(
            f"{name}, defaults, {table['event_count'].iloc[-1]:,.0f} events used", seconds, "CPU s"
        )
        report("  peak memory", memory, "GB")
        for wave in "ps":
            first, last = table[f"{wave}_mean_residual"].iloc[[0, -1]]
            report(f"  mean absolute {wave.upper()} residual, from {first:.3f} s to", last, "s")


if __name__ == "__main__":
    main(bending, blind, starts, uturuncu, held_out, zagros, catalogues)
