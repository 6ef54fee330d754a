"""Yanovskaya-Ditmar maps: agreement with Tikhonov, stretch, speed and held-out fit."""

import os
import subprocess
import sys
from pathlib import Path

from harness import data, isolated, main, report, timed
from map_data import default_run, held_out_rms, read


def synthetic_picks(ends, seed=0):
    """Synthetic picks along rows of (lon1, lat1, lon2, lat2), with 1% noise."""
    import geotomo as gt

    names = ("source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude")
    rays = gt.rays(**dict(zip(names, ends.T, strict=True))).assign_coords(period=20.0)
    truth = gt.synthetic.checkerboard(rays.tomo.kernel(spacing=0.05), 2, smooth=True)
    return rays.tomo.simulate(truth, noise=0.01, seed=seed)


def accuracy():
    import numpy as np

    import geotomo as gt

    generator = np.random.default_rng(0)
    picks = synthetic_picks(generator.uniform([50, 30] * 2, [56, 35] * 2, (120, 4)))
    options = {"grid": gt.grid((43, 63, 24, 41), 0.0625), "uncertainty": False}
    gridless = picks.tomo.invert("yanovskaya", alpha=0.1, sigma=None, **options)
    strength = gridless.regularisation.item()
    cells = picks.tomo.invert("tikhonov", regularisation=strength, robust=False, **options)
    difference = (gridless.velocity - cells.velocity).where(cells.ray_count > 0)
    anomaly = (cells.velocity - cells.reference_velocity).where(cells.ray_count > 0)
    share = 100 * float(np.sqrt((difference**2).mean() / (anomaly**2).mean()))
    report("difference from fine-grid Tikhonov, of the anomaly's RMS", share, "%", most=3)

    for name, azimuth, limits in (
        ("all azimuths", generator.uniform(0, np.pi, 400), {"most": 0.5}),
        ("parallel rays", np.full(400, 0.5), {"least": 1.5}),
    ):
        along = np.stack([np.sin(azimuth), np.cos(azimuth)], axis=1)
        middle = generator.uniform(-3, 3, (400, 1)) * along[:, ::-1] * [1, -1]
        picks = synthetic_picks(np.hstack([middle - 4 * along, middle + 4 * along]))
        model = picks.tomo.invert("yanovskaya", alpha=0.2, spacing=0.5)
        stretch = model.stretch.sel(longitude=slice(-2, 2), latitude=slice(-2, 2))
        report(f"median stretch under {name}", float(stretch.median()), **limits)


def regional():
    import numpy as np

    picks = synthetic_picks(np.random.default_rng(0).uniform([50, 31] * 2, [63, 41] * 2, (2405, 4)))
    picks.isel(ray=slice(200)).tomo.invert("yanovskaya", spacing=2)  # compiles
    _, seconds = timed(lambda: picks.tomo.invert("yanovskaya", spacing=0.5))
    report("2,405 synthetic paths at 0.5°, α chosen, every output", seconds, "CPU s", most=10)


def usa():
    seconds, memory = isolated(default_run, "USA", "yanovskaya", 0.5)
    report("USA 0.5°, full default", seconds, "CPU s", most=180)
    report("  peak memory", memory, "GB", most=4)
    rms = held_out_rms(read("USA"), "yanovskaya", spacing=0.5, uncertainty=False)
    report("USA, held-out RMS", rms, "s", most=2.07)


def _default_seconds(tree):
    """CPU seconds of the default on USA, in a process that imports geotomo from a source tree."""
    path = os.pathsep.join(map(str, (tree, tree / "plugins", Path(__file__).parent)))
    code = (
        "import harness, map_data, geotomo; print(geotomo.__file__); "
        "print(map_data.default_run('USA', 'yanovskaya', 0.5))"
    )
    command, environment = [sys.executable, "-P", "-c", code], os.environ | {"PYTHONPATH": path}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    source, seconds = done.stdout.splitlines()[-2:]
    assert Path(source).is_relative_to(tree), f"{source} was measured, not {tree}"
    return float(seconds)


def against_release():
    data("dispersion/usa/*.txt")
    if not os.environ.get("GEOTOMO_RELEASE"):
        print("skipped: GEOTOMO_RELEASE does not point at the source of an earlier release")
        return
    before = _default_seconds(Path(os.environ["GEOTOMO_RELEASE"]).resolve())
    now = _default_seconds(Path(__file__).resolve().parents[1])
    report("USA 0.5°, full default: the release", before, "CPU s")
    report("  now", now, "CPU s")
    report("  times as fast", before / now, least=3)


if __name__ == "__main__":
    main(accuracy, regional, usa, against_release)
