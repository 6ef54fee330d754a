"""The posterior of one site's curves: its convergence, its coverage, and two hard columns.

All curves are synthetic, and come from disba, whose Earth is flat.
"""

import harness  # isort: skip

import warnings

import dask
import numpy as np
from harness import report, timed
from random_columns import SCALES, Site, random_case

import geotomo as gt

RAYLEIGH = [("rayleigh", "phase", 0)]
COLUMNS = 100


def sample(curves, **options):
    """The result, and its CPU seconds. Its status stands for its warnings."""
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings(action="ignore"):
        return timed(lambda: curves.tomo.invert("transdimensional", flatten=False, **options))


def numbered_case(number):
    """A site, its curves, and the options that say what is known of its Vp/Vs."""
    known = number // 2 % 3 != 2
    site, curves = random_case(number, ratio_known=known)
    return site, curves, {"vp_vs": 1.73} if known else {}


def warm_up():
    sample(numbered_case(0)[1], samples=100)


def report_convergence(name, model, seconds):
    worst = model.sel(traced="vs")
    report(f"{name}: CPU time", seconds, "s", most=60)
    report("  R-hat of Vs, worst depth", float(worst["r_hat"]), most=1.05)
    report("  effective samples of Vs, worst depth", float(worst["effective_samples"]), least=400)


def convergence():
    """Default runs on five random columns, which have every scale and survey."""
    warm_up()
    for number in range(5):
        _, curves, options = numbered_case(number)
        model, seconds = sample(curves, **options)
        scale = list(SCALES)[number % len(SCALES)]
        report_convergence(f"{scale}, {' + '.join(model['curve'].values)}", model, seconds)


def coverage():
    """Chains are cut short of convergence to save time, which makes intervals a little narrower."""
    warm_up()
    held, known, effective, statuses, seconds = [], [], [], [], 0
    for number in range(COLUMNS):
        site, curves, options = numbered_case(number)
        model, taken = sample(curves, **options, samples=3000, burn_in=500, thin=5)
        truth = site.vs_at(model["depth"].values)
        held.append(float(((model["vs_q05"] <= truth) & (truth <= model["vs_q95"])).mean()))
        known.append(bool(options))
        effective.append(float(model["effective_samples"].sel(traced="vs")))
        statuses.append(int(model["cell_status"]))
        seconds += taken
    held, known = np.array(held), np.array(known)
    report(
        f"depths whose 90% interval holds the truth, {COLUMNS} columns", held.mean(), "", 0.85, 0.95
    )
    report("  its standard error", held.std() / np.sqrt(COLUMNS))
    for at, scale in enumerate(SCALES):
        report(f"  {scale}", held[at :: len(SCALES)].mean())
    report("  Vp/Vs given", held[known].mean())
    report("  Vp/Vs sampled", held[~known].mean())
    report("  the worst column", held.min())
    report("median effective samples at the worst depth", np.median(effective))
    false_alarms = np.isin(
        statuses, [gt.schema.CellStatus.POOR_FIT, gt.schema.CellStatus.IMPLAUSIBLE]
    )
    report("columns called a poor fit or implausible", false_alarms.sum())
    report("CPU time", seconds, "s")


def start_from(site, factor):
    """With the site's own Vp/Vs, density and water, and a Vs that is off by a factor."""
    vp = np.where(site.vs > 0, factor * site.vp, site.vp)
    return gt.layered(thickness=site.thickness, vs=factor * site.vs, vp=vp, density=site.density)


def wet_soil():
    warm_up()
    columns = [0.003, 0.006, 0.01, 0], [0.6, 1.45, 1.6, 2.1], [0.15, 0.24, 0.38, 0.6]
    site = Site(*map(np.array, (*columns, [1.8, 1.9, 1.95, 2.05])))
    curves = site.curves(1 / np.geomspace(4, 60, 25), RAYLEIGH)
    truth = float(start_from(site, 1).tomo.vs30())
    for name, options, most in (
        ("from a start 15% slow", {"start": start_from(site, 0.85)}, 5),
        ("with Vp/Vs unknown", {}, None),
    ):
        model, seconds = sample(curves, **options)
        report_convergence(name, model, seconds)
        vs30 = model.tomo.vs30()
        report("  error of Vs30", 100 * abs(float(vs30) / truth - 1), "%", most=most)
        report("  its standard error", 100 * float(vs30["vs30_std"]) / truth, "%")


def ocean():
    warm_up()
    columns = [4, 0.5, 6.5, 0], [1.5, 2, 6.5, 8], [0, 0.8, 3.7, 4.5], [1.03, 1.9, 2.9, 3.3]
    site = Site(*(np.array(one, float) for one in columns))
    curves = site.curves(np.geomspace(7, 60, 25), RAYLEIGH)
    for name, options in (
        ("from a start 10% slow", {"start": start_from(site, 0.9)}),
        ("with only the water's depth", {"water_depth": 4}),
    ):
        model, seconds = sample(curves, **options)
        report_convergence(name, model, seconds)
        error = abs(model["vs"].sel(depth=slice(15, 100)) - site.vs[-1])
        report("  largest error of Vs from 15 to 100 km", float(error.max()), "km/s", most=0.1)


if __name__ == "__main__":
    harness.main(convergence, coverage, wet_soil, ocean)
