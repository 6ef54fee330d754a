"""The methods beside an earlier release, in one run: their CPU time, and how far they agree.

GEOTOMO_RELEASE names a folder with that release's source. Each job runs in a fresh process, with
the options that give the earlier behaviour.
"""

from harness import data, main, report, timed  # isort: skip

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from map_data import read

EARLIER_1D = {"ellipsoid": False}
EARLIER_LOTOS = EARLIER_1D | {
    "optimise_start": False,
    "update_noise": False,
    "smoothing_rule": "gain",
    "multilevel": False,
    "coverage": "touched",
    "uncertainty": False,
}
HERE = Path(__file__).resolve()


def tikhonov(is_release):
    picks, options = read("USA"), {"regularisation": "cross-validation"}
    picks.isel(ray=slice(3000)).tomo.invert(spacing=1, **options)
    model, seconds = timed(lambda: picks.tomo.invert(spacing=0.5, **options))
    return (model.velocity - model.reference_velocity).values, seconds


def global_default(is_release):
    picks = read("global")
    picks.isel(ray=slice(3000)).tomo.invert(spacing=6)
    return None, timed(lambda: picks.tomo.invert(spacing=1))[1]


def _uturuncu(method, **options):
    import geotomo as gt

    arrivals, start = (
        gt.read(data(f"arrivals/uturuncu/{name}.dat")) for name in ("rays", "ref_start")
    )
    arrivals.isel(ray=slice(600)).tomo.invert("lotos", start=start, iterations=1, smoothing=2)
    return start, *timed(lambda: arrivals.tomo.invert(method, start=start, **options))


def lotos(is_release, smoothing=1.0):
    options = {} if is_release else EARLIER_LOTOS
    _, model, seconds = _uturuncu("lotos", spacing="3 km", smoothing=smoothing, **options)
    return model.dvp.values, seconds


def lotos_nudged(is_release):
    return lotos(is_release, 1.0001)


def minimum_1d(is_release):
    start, model, seconds = _uturuncu("minimum_1d", **({} if is_release else EARLIER_1D))
    return (model.vp - np.interp(model.depth, start.depth, start.vp)).values, seconds


def run(job, is_release):
    source = Path(os.environ["GEOTOMO_RELEASE"]).resolve() if is_release else HERE.parents[1]
    path = os.pathsep.join([str(source), str(source / "plugins")])
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result")
        command = [sys.executable, HERE, "--job", job.__name__, str(int(is_release)), out]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, check=True)
        return pickle.loads(out.read_bytes())


def difference(first, second):
    return 100 * np.sqrt(np.nanmean((first - second) ** 2) / np.nanmean(first**2))


def compare(job):
    (before, then), (after, now) = run(job, True), run(job, False)
    report(f"{job.__name__}: {now:.3g} CPU s, against {then:.3g}", now / then, most=1.1)
    report("  difference, of the anomaly's RMS", difference(before, after), "%", most=2)
    return before


def maps():
    compare(tikhonov)


def world():
    then, now = (run(global_default, is_release)[1] for is_release in (True, False))
    report(
        f"global 1° default: {now:.3g} CPU s, against {then:.3g}; times as fast",
        then / now,
        least=2,
    )


def earthquakes():
    compare(minimum_1d)
    compare(lotos)


def repeatability():
    first, second = (run(job, True)[0] for job in (lotos, lotos_nudged))
    report(
        "the release's lotos against itself, with 0.01% more smoothing",
        difference(first, second),
        "%",
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        warnings.simplefilter("ignore")
        name, is_release, out = sys.argv[2:]
        Path(out).write_bytes(pickle.dumps(globals()[name](is_release == "1")))
    elif os.environ.get("GEOTOMO_RELEASE"):
        data("dispersion/usa/*.txt")
        main(maps, world, earthquakes, repeatability)
    else:
        print("skipped: GEOTOMO_RELEASE does not point at the source of an earlier release")
