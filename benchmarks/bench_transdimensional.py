"""Transdimensional tomography: rates beside MCTomo's and bayesbay's, and East Himalaya."""

import time
import warnings
from dataclasses import replace
from unittest.mock import patch

from harness import data, has, main, report, timed

# isort: split
import dask
import numpy as np
import xarray as xr

import geotomo as gt
from geotomo.studies import alborz
from geotomo_transdimensional import chains, problem, running
from geotomo_transdimensional.columns import SLOWNESS, solve_columns
from geotomo_transdimensional.delayed_acceptance import summed_kernels
from geotomo_transdimensional.diagnostics import effective_size, r_hat
from geotomo_transdimensional.state import Plan
from geotomo_transdimensional.stepping import take_steps

warnings.filterwarnings("ignore", message="the chains have not converged")


def stepped(picks, **options):
    """One chain's result; its problem, schedule and last states; and the CPU seconds of its steps
    alone, tracing and rebuilding included."""
    run_chains, found = running.run_chains, []

    def timing(problems, states, schedule, **rest):
        states, seconds = timed(lambda: run_chains(problems, states, schedule, **rest))
        found[:] = (problems[0], schedule, states), seconds
        return states

    with patch.object(running, "run_chains", timing), dask.config.set(scheduler="synchronous"):
        return picks.tomo.invert("transdimensional", **{"chains": 1} | options), *found


def sampled(picks, **options):
    model, _, seconds = stepped(picks, **options)
    return model, seconds


def rate(picks, samples, screening=False, **options):
    """Evaluated proposals a second, counting of each of the four moves as many as of the rarest.

    The time is that of all proposals, so this understates the rate in equal shares. With
    `screening`, those that the depth kernels refuse count too.
    """
    with patch.object(problem, "DELAYED_ACCEPTANCE", screening):
        sampled(picks, samples=4, burn_in=0, thin=1, **options)
        model, seconds = sampled(picks, samples=samples, burn_in=0, thin=1, draws=8, **options)
    counts = model["evaluated"].sel(move=["velocity", "move", "birth", "death"])
    return 4 * float(counts.min()) / seconds, samples / seconds, model


def _mctomo_sample():
    degree = 111.195
    region = np.array([-3.05, 2.85, -3.55, 3.55]) / degree
    return gt.read(data("dispersion/mctomo_sample/stimes.dat")), {
        "grid": gt.grid(region, 0.1 / degree),
        "depths": np.linspace(0, 4, 61),
        "depth_stretch": 4,
        "cells": (130, 150),
        "velocity": (1, 4),
        "noise_a": (1e-4, 0.1),
        "noise_b": (0, 0.1),
    }


def mctomo():
    picks, options = _mctomo_sample()
    for retrace, samples, least in ((200, 6000, 75), (1, 200, None), (None, 6000, None)):
        solved, _, model = rate(picks, samples, retrace=retrace, **options)
        name = f"{model['vs'].shape}, retrace={retrace}, every proposal solved (MCTomo: 1.5)"
        report(name, solved, "/s", least=least)
        if retrace != 1:
            report("  screened", rate(picks, samples, True, retrace=retrace, **options)[0], "/s")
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
    picks = alborz.synthetic_picks("rayleigh", 0)
    for screening, name in ((False, "every proposal solved"), (True, "screened")):
        evaluated, steps, model = rate(picks, 2000, screening, retrace=200, **options)
        report(f"{model['vs'].shape}, 40 stations, retrace=200, {name}", evaluated, "/s")
        report("  15 chains of 10 million steps", 15e7 / steps / 86400, "core days")


def rays():
    """The error of times along held rays, just before their refresh, and along straight ones."""
    regional = {"grid": gt.grid(alborz.REGION, 0.25), "depths": np.arange(0, 61, 2.5)}
    for name, (picks, options), samples, retrace in (
        ("MCTomo's sample", _mctomo_sample(), 16_000, 400),
        ("Alborz, Rayleigh", (alborz.synthetic_picks("rayleigh", 0), regional), 60_000, 20_000),
    ):
        burnt = {"samples": samples, "burn_in": samples - 40, "retrace": retrace}
        _, (posed, schedule, (chain,)), _ = stepped(picks, **burnt, **options)
        with dask.config.set(scheduler="synchronous"):
            print(name)
            _report_errors("straight rays", posed, [(posed.straight[1], chain)])
            for interval, repeats in ((20, 5), (200, 5), (2000, 2)):
                held, pairs = replace(posed, retrace=interval), []
                for _ in range(repeats):
                    kernel = held.trace_bent_rays(
                        chains.rebuild_state(held, chain)[0].columns.phase
                    )[1]
                    until = chain.steps + interval
                    chain = chains._run_segment(held, chain, schedule=schedule, number=0, end=until)
                    pairs.append((kernel, chain))
                _report_errors(f"rays held for {interval} steps", posed, pairs)


def _report_errors(name, posed, pairs):
    """Of each kernel's times through its chain's model, against those of rays traced anew."""
    of_time, of_noise = [], []
    for kernel, chain in pairs:
        model, picks = chains.rebuild_state(posed, chain)
        every = np.full(posed.grid.size, SLOWNESS)
        solve_columns(posed.mesh, posed.physics, model.nuclei, model.columns, every)
        error = kernel @ model.columns.slowness.ravel() - (picks.time - model.residual)
        a, b = np.repeat(model.noise, np.diff(picks.first), axis=0).T
        of_time.append(error / picks.time)
        of_noise.append(error / (a * picks.time + b))
    of_time, of_noise = (np.sqrt(np.mean(np.square(one))) for one in (of_time, of_noise))
    report(f"  {name}: RMS error, {of_noise:.2f} of the sampled noise", 100 * of_time, "%")


def mixing():
    """What screening and parallel tempering gain, in a volume small enough to mix."""
    whole = alborz.synthetic_picks("rayleigh", 0)
    picks = whole.isel(ray=slice(None, None, 40), period=[0, 3, 6])
    options = {"grid": gt.grid(alborz.REGION, 0.5), "depths": np.arange(0, 61, 5.0)}
    options |= {"cells": (4, 60), "chains": 4, "samples": 60_040, "burn_in": 60_000}
    _, (posed, _, states), _ = stepped(picks, **options)
    for name, screened, powers, rounds in (
        ("every proposal solved", False, [1.0], 1200),
        ("screened", True, [1.0], 1200),
        ("screened, with 4 temperatures", True, 0.7 ** np.arange(4), 300),
    ):
        began = time.process_time()
        found = [
            _tempered(posed, state, screened, powers, rounds, seed)
            for seed, state in enumerate(states)
        ]
        seconds = time.process_time() - began
        traces, swapped = np.stack([one[0] for one in found], axis=1), found[0][1]
        report(f"{name}: steps", 500 * rounds * len(powers) * len(states) / seconds, "/s")
        for traced, trace in zip(("cell count", "misfit"), traces, strict=True):
            name = f"  effective samples of {traced} (R-hat {r_hat(trace):.2f})"
            report(name, effective_size(trace) / seconds, "/s")
        if len(powers) > 1:
            report("  swaps accepted", swapped)
    options |= {"cells": (4, 400), "chains": 1, "grid": gt.grid(alborz.REGION, 0.25)}
    _, (posed, _, (state,)), _ = stepped(whole, **options)
    report("  the same, with all 9,800 picks", _tempered(posed, state, True, powers, 100, 0)[1])


def _tempered(posed, chain, screened, powers, rounds, seed):
    """The cell count and misfit of the coldest of some replicas, which may swap every 500 steps."""
    generator = np.random.default_rng(seed)
    kernels = summed_kernels(posed.mesh, posed.physics, chain.profiles[: None if screened else 0])
    models = [chains.rebuild_state(posed, chain)[0] for _ in powers]
    sizes = [chain.sizes.copy() for _ in powers]
    setting = posed.mesh, posed.physics, posed.straight[0], posed.prior
    last, tallies = chains.allocate_draws(posed, 1), chain.tallies.copy()
    keep, trace, swaps = np.arange(500) == 499, [], []
    for turn in range(rounds):
        scores = []
        for model, size, power in zip(models, sizes, powers, strict=True):
            plan = Plan(np.full(500, 0.02 * (turn < 20)), np.full(500, power), keep)
            take_steps(
                *setting,
                model=model,
                kernels=kernels,
                plan=plan,
                sizes=size,
                tallies=tallies,
                draws=last,
                seed=int(generator.integers(2**32)),
            )
            scores.append(last.scores[0].copy())
        trace.append(scores[0][:2])
        for cold in range(turn % 2, len(powers) - 1, 2):
            gain = (powers[cold] - powers[cold + 1]) * (scores[cold + 1][2] - scores[cold][2])
            swaps.append(np.log(generator.random()) < gain)
            if swaps[-1]:
                models[cold], models[cold + 1] = models[cold + 1], models[cold]
    return np.transpose(trace[20:]), np.mean(swaps[len(swaps) // 2 :] or [0])


def love():
    """How well each kind of Love velocity fixes the deep Vsh of the Alborz study."""
    options = {"grid": gt.grid(alborz.REGION, 0.25), "depths": np.arange(0, 61, 2.5)}
    options |= {"velocity": (1.5, 5), "chains": 8, "samples": 80_000}
    truth = alborz.true_model("love")["vs"]
    for kind in ("group", "phase"):
        model = sampled(alborz.synthetic_picks("love", 0, kind), **options)[0]
        deep = model.tomo.fields().sel(depth=slice(31, None))
        error = deep["vs"] - truth.interp({axis: deep[axis].values for axis in truth.dims}).variable
        bias = float(error.where(deep["ray_count"] >= 10).mean())
        report(f"{kind} velocity: mean error of Vsh below 30 km", bias, "km/s")
        report("  covered points held by the 90% interval", alborz._held(model, "love"))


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
        grid, began = gt.grid((90.5, 99, 27, 32.5), 0.5), time.process_time()
        linear = fitted.tomo.invert("tikhonov", grid=grid)
        models[wave] = model = fitted.tomo.invert(
            "transdimensional", grid=grid, depths=np.r_[0:20:2, 20:81:4], samples=150_000
        )
        minutes = (time.process_time() - began) / 60
        report(f"{wave}: 12 chains of 150,000, CPU time", minutes, "min", most=30)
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
    main(mctomo, paper, rays, mixing, love, maps, births, himalaya)
