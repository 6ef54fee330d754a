"""The depth method on synthetic curves from disba, and on the Alps.

`alps` compares with release 59cc8ed if GEOTOMO_RELEASE names a folder with its source. It keeps its
maps in the folder that GEOTOMO_SCRATCH names, if that is set.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import harness
import numpy as np
from harness import report, timed

import geotomo as gt

# The file of the Alps: RR for Rayleigh waves, TT for Love waves.
WAVE = os.environ.get("GEOTOMO_ALPS", "RR")
RELEASED = {
    "spread": 0.12,
    "lateral_smoothing": 0,
    "correlation": 0,
    "vp_vs": 1.73,
    "density": "quadratic",
    "flatten": False,
}
WET_SOIL = {
    "thickness": [0.003, 0.006, 0.01, 0],
    "vp": [0.6, 1.45, 1.6, 2.1],
    "vs": [0.15, 0.24, 0.38, 0.6],
    "density": [1.8, 1.9, 1.95, 2.05],
}
BASIN = {"thickness": [0.25, 0], "vp": [2.5, 5.1], "vs": [1.0, 3.0], "density": [2.1, 2.6]}
OCEAN = {
    "thickness": [4, 0.5, 6.5, 0],
    "vp": [1.5, 2, 6.5, 8],
    "vs": [0, 0.8, 3.7, 4.5],
    "density": [1.03, 1.9, 2.9, 3.3],
}
TWO_MODES = {
    "thickness": [0.4, 1, 0],
    "vp": [1.038, 2.249, 4.152],
    "vs": [0.6, 1.3, 2.4],
    "density": [1.7, 2.0, 2.4],
}


def arrays(layers):
    return [np.array(layers[name], float) for name in ("thickness", "vp", "vs", "density")]


def peer_curve(layers, periods, *, kind="phase", wave="rayleigh", mode=0):
    import disba

    solver = disba.PhaseDispersion if kind == "phase" else disba.GroupDispersion
    step = 1e-3 * min(speed for speed in layers["vs"] if speed)
    options = {"dt": 0.005} if kind == "group" else {}
    found = solver(*arrays(layers), dc=float(step), **options)(np.sort(periods), mode, wave)
    return gt.dispersion_curve(
        period=found.period, velocity=found.velocity, wave=wave, velocity_type=kind, mode=mode
    )


def scaled(layers, vs, thickness=1.0):
    """A start with the right Vp/Vs, density and water."""
    solid = np.array(layers["vs"]) > 0
    factors = {"vs": vs, "vp": vs, "thickness": thickness, "density": 1}
    return gt.layered(
        **{name: layers[name] * np.where(solid, by, 1) for name, by in factors.items()}
    )


def cases():
    warnings.simplefilter("ignore", gt.GeotomoWarning)
    soil = peer_curve(WET_SOIL, 1 / np.geomspace(4, 60, 30))
    true = float(gt.layered(**WET_SOIL).tomo.vs30())
    for vs, thickness in ((0.85, 1), (1.15, 1), (0.85, 1.3), (1.15, 0.75)):
        found = soil.tomo.invert("depth", start=scaled(WET_SOIL, vs, thickness)).tomo.vs30()
        name = f"wet soil: error of Vs30, start's Vs × {vs}, depths × {thickness}"
        report(name, 100 * abs(float(found) / true - 1), "%", most=5)
    found = soil.tomo.invert("depth").tomo.vs30()
    report("wet soil, no start: error of Vs30", 100 * (float(found) / true - 1), "%")
    report("  over its standard error", abs(float(found) - true) / float(found.vs30_std), most=2)

    basin = peer_curve(BASIN, 1 / np.geomspace(0.5, 8, 30), kind="group")
    for options in ({}, {"bedrock": 0.35}, {"start": scaled(BASIN, 1.15, 1.3)}):
        model = basin.tomo.invert("depth", **options)
        status = gt.schema.CellStatus(int(model.cell_status)).name
        report(f"basin, given {list(options)}: misfit ({status})", float(model.cell_misfit))
        if "interface" in model.dims:
            report("  bedrock depth, truly 0.25", model.interface_depth.item(), "km")

    ocean = peer_curve(OCEAN, np.geomspace(7, 60, 25))
    for name, options in {
        "a start 10% slow": {"start": scaled(OCEAN, 0.9)},
        "a start 10% fast": {"start": scaled(OCEAN, 1.1, 1.2)},
        "water_depth and moho": {"water_depth": 4, "moho": 12},
        "water_depth alone": {"water_depth": 4},
    }.items():
        # disba's Earth is flat.
        for flatten in (None, False):
            model = ocean.tomo.invert("depth", flatten=flatten, **options)
            error = abs(model.vs.interp(depth=np.arange(20, 81, 5)) - 4.5).max()
            text = f"ocean, {name}, flatten={flatten}: worst at 20-80 km"
            report(text, float(error), "km/s", most=0.1)
    print("ocean, with no water:", ocean.tomo.invert("depth").status.item())

    modes = [peer_curve(TWO_MODES, np.geomspace(0.3, 2.5, 10), mode=mode) for mode in (0, 1)]
    depth = np.linspace(0.6, 2, 15)
    true = np.where(depth < 1.4, 1.3, 2.4)
    figures = []
    for data in (modes[0], gt.concat(modes)):
        model = data.tomo.invert("depth", vp_vs=1.73, depths=np.linspace(0, 1.6, 33) ** 2)
        model = model.interp(depth=depth)
        figures.append([np.sqrt(np.mean((model.vs - true) ** 2)), (model.vs_std / model.vs).mean()])
    for name, ratio in zip(
        ("RMS error", "relative vs_std"), np.divide(*figures[::-1]), strict=True
    ):
        report(f"two modes over one, at 0.6 to 2 km: {name}", ratio, most=1)


def ellipticity():
    import disba

    for name, layers, periods in (
        ("wet soil", WET_SOIL, 1 / np.geomspace(60, 2, 80)),
        ("basin", BASIN, 1 / np.geomspace(8, 0.2, 80)),
        ("three layers", TWO_MODES, np.geomspace(0.5, 20, 80)),
    ):
        peer = disba.Ellipticity(*arrays(layers), dc=1e-4)(periods).ellipticity
        own = gt.layered(**layers).tomo.ellipticity(periods)
        regular = np.abs(np.log10(np.abs(peer))) < 1
        signed = own.ellipticity.values * np.where(own.prograde, -1, 1)
        worst = 100 * np.abs(signed / peer - 1)[regular].max()
        report(f"{name}: H/V from 0.1 to 10 against disba", worst, "%", most=0.1)


def random_column(generator, family):
    """A synthetic column from 20 m to 200 km deep, and noisy curves that reach its base."""
    size = np.exp(generator.uniform(np.log(0.02), np.log(200)))
    scale = np.log([0.02, 1, 30, 200])
    top = np.interp(np.log(size), scale, [0.18, 0.7, 2.6, 3.2]) * generator.uniform(0.8, 1.15)
    base = np.interp(np.log(size), scale, [0.55, 2.2, 4.1, 4.6]) * generator.uniform(0.93, 1.07)
    count = 40 if family == "smooth" else generator.integers(3, 8)
    if family == "smooth":
        edges = size * np.linspace(0, 1, count) ** 1.5
        wiggle = np.sin(np.linspace(0, generator.uniform(4, 12), count) + generator.uniform(0, 7))
        vs = top + (base - top) * (edges / size) ** generator.uniform(0.4, 1)
        vs *= 1 + 0.05 * wiggle
    else:
        edges = np.append(0, size * np.sort(generator.uniform(0.2, 1, count - 1)) ** 2)
        vs = np.sort([top, *generator.uniform(top, base, count - 2), base])
        vs[1:-1] *= 1 + 0.05 * generator.standard_normal(count - 2)
    vs[-1] = vs.max()
    vp = 1.73 * vs
    if family == "unknown Vp/Vs":
        wet = np.where(edges > generator.uniform(0, 0.5) * size, 1.3 * vs + 1.2, 0)
        vp = np.maximum(vs * generator.normal(1.76, 0.05, count), wet)
    density = gt.schema.usual_density(vp)
    layers = {"thickness": np.append(np.diff(edges), 0), "vp": vp, "vs": vs, "density": density}
    periods = np.geomspace(size / 10 / top, 3 * size / base, 25)
    curve = peer_curve(layers, periods, kind=generator.choice(["phase", "phase", "group"]))
    error = generator.uniform(0.005, 0.02)
    noise = generator.standard_normal(curve.sizes["period"])
    if family == "correlated noise":
        apart = np.abs(np.log(curve.period.values[:, None] / curve.period.values))
        noise = np.linalg.cholesky(0.85 * np.exp(-apart / 0.6) + 0.15 * np.eye(len(noise))) @ noise
    noisy = curve.velocity * (1 + error * noise)
    return edges, vs, size, curve.assign(velocity=noisy, velocity_std=error * curve.velocity)


def coverage(count=100, seed=11):
    """Nothing is given but the curve, and Vp/Vs unless it is to be unknown."""
    warnings.simplefilter("ignore", gt.GeotomoWarning)
    for family in ("layered", "smooth", "correlated noise", "unknown Vp/Vs"):
        generator, held, flagged, scores = np.random.default_rng(seed), [], 0, []
        options = {} if family == "unknown Vp/Vs" else {"vp_vs": 1.73}
        for _ in range(count):
            edges, vs, size, curve = random_column(generator, family)
            model = curve.tomo.invert("depth", flatten=False, **options)
            depth = (np.arange(40) + 0.5) / 40 * min(1.2 * size, float(model.depth[-1]))
            found, std = (np.interp(depth, model.depth, model[one]) for one in ("vs", "vs_std"))
            held.append(np.abs(found - vs[np.searchsorted(edges, depth) - 1]) < 1.645 * std)
            flagged += model.status.item() != "ok"
            scores.append((size, np.median(std / found)))
        sizes, widths = np.transpose(scores)
        report(f"{family}: depths in the 90% interval", 100 * np.mean(held), "%", 85, 95)
        for name, some in (("under", sizes < 2), ("over", sizes >= 2)):
            report(f"  in columns {name} 2 km deep", 100 * np.mean(np.array(held)[some]), "%")
        report("  median standard error", 100 * np.median(widths), "%")
        report("  columns with a warning", flagged)


def halves_of(picks):
    """Which half of the stations each end of each path is in."""
    names = np.concatenate([picks.source.values, picks.receiver.values])
    stations = np.unique(names, return_inverse=True)[1].reshape(2, -1)
    return (np.random.default_rng(0).permutation(stations.max() + 1) % 2)[stations]


def alps_volumes(folder, tag):
    """Maps at 0.5° and a volume from each half's own pairs, by whichever geotomo is imported."""
    warnings.simplefilter("ignore")
    picks = gt.read(harness.data(f"dispersion/alps/*_{WAVE}_*"))
    grid = picks.tomo.kernel(spacing=0.5)[["latitude", "longitude"]].reset_coords(drop=True)
    for half in (0, 1):
        path = Path(folder) / f"{tag}_maps{half}.zarr"
        if not path.exists():
            own = picks.isel(ray=(halves_of(picks) == half).all(axis=0))
            own.tomo.invert("tikhonov", grid=grid).tomo.save(path)
        maps = gt.open(path).load()
        maps.isel(latitude=[14]).tomo.invert("depth")
        volume, seconds = timed(lambda maps=maps: maps.tomo.invert("depth"))
        volume.attrs["seconds"] = seconds
        volume.tomo.save(Path(folder) / f"{tag}_vol{half}.zarr", overwrite=True)


def alps_scores(volumes, picks, usable):
    """The RMS difference of the halves, and the RMS residual of the pairs that join the two."""
    first, second = (
        one.vs.reset_coords(drop=True).interp(depth=np.arange(2.0, 101, 2)) for one in volumes
    )
    residuals = [
        (picks.distance / picks.velocity - one.tomo.predict(picks, outside="nan")).values
        for one in volumes
    ]
    residuals = np.where(usable, residuals, np.nan)
    difference = float(np.sqrt(((first - second) ** 2).mean()))
    return difference, np.sqrt(np.nanmean(residuals**2)), np.isfinite(residuals)


def alps():
    if not (release := os.environ.get("GEOTOMO_RELEASE")):
        print("skipped: GEOTOMO_RELEASE does not point at the source of release 59cc8ed")
        return
    warnings.simplefilter("ignore", gt.GeotomoWarning)
    picks = gt.read(harness.data(f"dispersion/alps/*_{WAVE}_*"))
    held_out = picks.isel(ray=np.not_equal(*halves_of(picks)))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(os.environ.get("GEOTOMO_SCRATCH", temporary)) / WAVE
        folder.mkdir(exist_ok=True)
        paths = os.pathsep.join([release, f"{release}/plugins", str(Path(__file__).parent)])
        code = f"import bench_depth; bench_depth.alps_volumes({str(folder)!r}, 'old')"
        environment = os.environ | {"PYTHONPATH": paths}
        subprocess.run([sys.executable, "-c", code], env=environment, cwd=folder, check=True)
        alps_volumes(folder, "new")
        old, new, old_maps = (
            [gt.open(folder / f"{name}{half}.zarr").load() for half in (0, 1)]
            for name in ("old_vol", "new_vol", "old_maps")
        )
    usable = alps_scores(old, held_out, True)[2] & alps_scores(new, held_out, True)[2]
    released = alps_scores(old, held_out, usable)
    report("release: RMS difference of the halves, 2 to 100 km", released[0], "km/s")
    report("release: RMS residual of held-out paths", released[1], "s")
    from_old_maps = [maps.tomo.invert("depth") for maps in old_maps]
    for name, volumes in (("default", new), ("from the release's maps", from_old_maps)):
        difference, residual, _ = alps_scores(volumes, held_out, usable)
        report(f"{name}: difference over the release's", difference / released[0], most=0.6)
        report(f"{name}: residual over the release's", residual / released[1], most=1.03)
    seconds = sum(one.attrs["seconds"] for one in old)
    report("release: CPU time of both volumes", seconds, "s")
    report("default: over the release's", sum(one.attrs["seconds"] for one in new) / seconds)
    same, own = timed(lambda: [maps.tomo.invert("depth", **RELEASED) for maps in old_maps])
    report("released options: over the release's", own / seconds, most=1.1)
    change = np.sqrt(((same[0].vs - old[0].vs) ** 2).mean())
    anomaly = np.sqrt(old[0].vs.var(["latitude", "longitude"]).mean())
    report("released options: change over the anomaly", 100 * float(change / anomaly), "%", most=2)


if __name__ == "__main__":
    harness.main(cases, ellipticity, coverage, alps)
