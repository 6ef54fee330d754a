"""Transdimensional tomography: rates beside MCTomo's and bayesbay's, and East Himalaya."""

import time
import warnings

from harness import data, has, main, report, timed

# isort: split
import dask
import numpy as np
import xarray as xr

import geotomo as gt
from geotomo.studies import alborz
from geotomo_transdimensional import problem, running

warnings.filterwarnings("ignore", message="the chains have not converged")


def sampled(picks, **options):
    """One chain's result, and the CPU seconds of its steps alone, tracing and rebuilding
    included."""
    run_chains, seconds = running.run_chains, []

    def timing(*arguments):
        result, spent = timed(lambda: run_chains(*arguments))
        seconds.append(spent)
        return result

    running.run_chains = timing
    try:
        with dask.config.set(scheduler="synchronous"):
            return picks.tomo.invert("transdimensional", **{"chains": 1} | options), seconds[0]
    finally:
        running.run_chains = run_chains


def rate(picks, samples, **options):
    """Evaluated proposals a second, counting of each of the four moves as many as of the rarest.

    The time is that of all proposals, so this understates the rate in equal shares.
    """
    sampled(picks, samples=8, burn_in=0, thin=1, **options)
    model, seconds = sampled(picks, samples=samples, burn_in=0, thin=1, draws=8, **options)
    counts = model["evaluated"].sel(move=["velocity", "move", "birth", "death"])
    return 4 * float(counts.min()) / seconds, samples / seconds, model


def mctomo():
    picks = gt.read(data("dispersion/mctomo_sample/stimes.dat"))
    degree = 111.195
    region = np.array([-3.05, 2.85, -3.55, 3.55]) / degree
    options = {
        "grid": gt.grid(region, 0.1 / degree),
        "depths": np.linspace(0, 4, 61),
        "depth_stretch": 4,
    }
    options |= {
        "cells": (130, 150),
        "velocity": (1, 4),
        "noise_a": (1e-4, 0.1),
        "noise_b": (0, 0.1),
    }
    for retrace, samples, least in ((200, 10_000, 75), (1, 300, None), (None, 6000, None)):
        evaluated, _, model = rate(picks, samples, retrace=retrace, **options)
        report(
            f"{model['vs'].shape}, retrace={retrace} (MCTomo: 1.5)", evaluated, "/s", least=least
        )
    model, seconds = sampled(picks, samples=12_000, chains=2, retrace=200, **options)
    report(
        "effective samples of the slowest trace, two short chains",
        float(model["effective_samples"].min()) / seconds,
        "/s",
    )
    report("  their largest R-hat", float(model["r_hat"].max()))


def paper():
    grid = xr.Dataset(
        coords={"longitude": np.linspace(48.5, 54.5, 141), "latitude": np.linspace(34.5, 38, 81)}
    )
    options = {
        "grid": grid,
        "depths": np.linspace(0, 60, 61),
        "cells": (130, 150),
        "velocity": (1.5, 5),
    }
    evaluated, steps, model = rate(
        alborz.synthetic_picks("rayleigh", 0), 2000, retrace=200, **options
    )
    report(f"{model['vs'].shape}, 40 stations, 8 periods, retrace=200", evaluated, "/s")
    report("  15 chains of 10 million steps", 15e7 / steps / 86400, "core days")


def _map_picks():
    generator = np.random.default_rng(0)
    ends = generator.uniform([50.1, 30.1] * 2, [59.9, 39.9] * 2, (2000, 4)).T
    names = "source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude"
    rays = gt.rays(**dict(zip(names, ends, strict=True)))
    fine = gt.grid((50, 60, 30, 41), 0.05)
    truth = gt.synthetic.checkerboard(fine, 2.5, background=3.0, smooth=True).assign_coords(
        period=20.0
    )
    return rays.tomo.simulate(truth, noise="1 s").tomo.kernel(
        grid=gt.grid((50, 60, 30.05, 40.05), 0.1)
    )


def maps():
    picks = _map_picks()
    _, steps, model = rate(picks, 100_000, cells=(90, 110), velocity=(2.5, 3.5))
    ours = steps * float(model["evaluated"].sum()) / 100_000
    report("2,000 paths, 10,000 points, near 100 cells: evaluated proposals", ours, "/s")
    if has("bayesbay"):
        theirs = _bayesbay(picks, 5000)
        report(f"  times bayesbay's incremental mode ({theirs:.0f}/s)", ours / theirs, least=10)


def _bayesbay(picks, steps):
    import bayesbay as bb

    kernel = gt.forward.matrix(picks)
    points = np.stack(
        [axis.ravel() for axis in np.meshgrid(picks["longitude"], picks["latitude"])], axis=1
    )
    speed = bb.prior.UniformPrior("speed", vmin=2.5, vmax=3.5, perturb_std=0.05)
    cells = bb.discretization.Voronoi2D(
        "cells",
        vmin=[50, 30],
        vmax=[60, 40],
        perturb_std=0.2,
        n_dimensions_min=90,
        n_dimensions_max=110,
        parameters=[speed],
        interpolation_positions=points,
    )
    times = bb.likelihood.Target(
        "times",
        (picks["distance"] / picks["velocity"]).values.ravel(),
        std_min=0.1,
        std_max=20,
        std_perturb_std=0.1,
    )
    likelihood = bb.likelihood.LogLikelihood(
        targets=times,
        fwd_functions=lambda state: (
            kernel @ (1 / cells.get_interpolated_values(state["cells"], "speed"))
        ),
    )
    inversion = bb.BayesianInversion(
        bb.parameterization.Parameterization(cells), likelihood, n_chains=1
    )
    return (
        steps
        / timed(
            lambda: inversion.run(
                n_iterations=steps, burnin_iterations=0, save_every=100, verbose=False
            )
        )[1]
    )


def births():
    """What drawing a newborn's velocity near the present one gains over drawing from the prior."""
    picks, usual = _map_picks().isel(ray=slice(200)).tomo.kernel(spacing=0.4), problem.LOCAL_BIRTHS
    for share in (0, usual):
        problem.LOCAL_BIRTHS, sizes = share, []
        for seed in range(3):
            model, seconds = sampled(picks, samples=300_000, chains=2, seed=seed)
            sizes.append(float(model["effective_samples"].min()) / seconds)
        report(
            f"effective samples, {share:.0%} of births local, median of 3 runs",
            np.median(sizes),
            "/s",
        )


def himalaya():
    models = {}
    for wave, name in (("Rayleigh", "AllR.dat"), ("Love", "AllL.dat")):
        picks = gt.read(data(f"dispersion/east_himalaya/{name}"), wave=wave.lower())
        held = picks["ray"].values % 5 == 0
        fitted, unseen = picks.isel(ray=~held), picks.isel(ray=held)
        grid, began = gt.grid((90.5, 99, 27, 32.5), 0.5), time.perf_counter()
        linear = fitted.tomo.invert("tikhonov", grid=grid)
        models[wave] = model = fitted.tomo.invert(
            "transdimensional",
            grid=grid,
            depths=np.r_[0:20:2, 20:81:4],
            samples=150_000,
            start=linear.tomo.invert("depth"),
        )
        report(
            f"{wave}: 4 chains of 150,000, elapsed",
            (time.perf_counter() - began) / 60,
            "min",
            most=30,
        )
        ours, theirs = (
            float(
                np.sqrt(
                    (
                        (unseen["distance"] / unseen["velocity"] - one.tomo.predict(unseen)) ** 2
                    ).mean()
                )
            )
            for one in (model, linear)
        )
        report(
            f"  held-out RMS {ours:.3f} s, over Tikhonov's {theirs:.3f} s", ours / theirs, most=1.1
        )
        for traced in model["traced"].values:
            report(f"  R-hat of {traced}", float(model["r_hat"].sel(traced=traced)))
    result = gt.radial_anisotropy(vsv=models["Rayleigh"], vsh=models["Love"]).where(
        models["Love"]["ray_count"].variable >= 10
    )
    for top, bottom in ((0, 15), (20, 40)):
        layer = result.sel(depth=slice(top, bottom)).mean()
        report(
            f"mean γ at {top} to {bottom} km (spread {float(layer['gamma_std']):.3f})",
            float(layer["gamma"]),
        )


if __name__ == "__main__":
    main(mctomo, paper, maps, births, himalaya)
