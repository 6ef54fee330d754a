"""The posterior of one site's curves. All curves are synthetic."""

import re
import warnings

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import geotomo as gt
from geotomo.forward.modes.roots import many_curves
from geotomo.schema import CellStatus
from geotomo_transdimensional.layered import inversion, running
from geotomo_transdimensional.layered.predicting import differentiate, solve_model
from geotomo_transdimensional.layered.trend import POSITIONS, layers_along

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:the chains have not converged"),
]

CRUST = gt.layered(thickness=[12, 22], vs=[3.0, 3.7, 4.4])
PERIODS = np.geomspace(3, 50, 14)
SHORT = {"samples": 1500, "chains": 2}


def noisy(curve, noise=0.01, seed=0):
    scatter = noise * np.random.default_rng(seed).standard_normal(curve["velocity"].shape)
    return curve.assign(velocity=curve["velocity"] * (1 + scatter))


def stated(curve, error=0.01):
    return curve.assign(velocity_std=curve["velocity"] * error)


def sample(curve, **options):
    with dask.config.set(scheduler="synchronous"):
        return curve.tomo.invert("transdimensional", **options)


def assert_same(first, second):
    xr.testing.assert_equal(first.drop_attrs(), second.drop_attrs())


@pytest.fixture
def targets(monkeypatch):
    """The posteriors that are sampled, whose priors are made from the data."""
    found, run = [], inversion.run_chains
    monkeypatch.setattr(
        inversion,
        "run_chains",
        lambda *given, **named: found.append(given[0]) or run(*given, **named),
    )
    return found


@pytest.fixture(scope="module")
def curve():
    return noisy(CRUST.tomo.dispersion(PERIODS))


@pytest.fixture(scope="module")
def site(curve):
    return sample(curve, vp_vs=1.73)


def draw_prior(prior, count, size, generator):
    """Interfaces in km and Vs of models with `count` layers, drawn as the manual describes them."""
    bounds = np.pad(generator.dirichlet(np.full(count, 2), size).cumsum(axis=1), [(0, 0), (1, 0)])
    mean = np.interp((bounds[:, 1:] + bounds[:, :-1]) / 2, POSITIONS, prior.trend)
    spread = np.exp(generator.uniform(np.log(0.1), np.log(0.7), (size, 1)))
    low, high = (stats.norm.cdf(limit, mean, spread) for limit in prior.ln_vs_range)
    vs = np.exp(stats.norm.ppf(generator.uniform(low, high), mean, spread))
    return prior.depth_offset * np.expm1(bounds[:, 1:-1] * prior.ln_depth_range), vs


def at_depths(interfaces, vs, depths):
    return np.take_along_axis(vs, (depths[:, None] >= interfaces[:, None]).sum(axis=2), axis=1)


def test_without_a_likelihood_the_prior_comes_back(curve, targets):
    depths, counts = np.array([0.0, 8, 30, 90]), np.arange(2, 7)
    ranges = {"velocity": (2, 5), "noise_a": (0.01, 0.1), "noise_correlation": (0.2, 0.6)}
    run = {"samples": 60_000, "burn_in": 1000, "chains": 2, "draws": 3000}
    model = sample(curve, prior_only=True, cells=(2, 6), depths=depths, **ranges, **run)

    chances = np.exp(-0.5 * counts) / np.exp(-0.5 * counts).sum()
    shares = [(model["cell_count"] == count).mean() for count in counts]
    np.testing.assert_allclose(shares, chances, atol=0.03)
    assert stats.kstest(model["noise_a"].values.ravel(), "loguniform", (0.01, 0.1)).statistic < 0.04
    correlations = model["noise_correlation"].values.ravel()
    assert stats.kstest(correlations, "uniform", (0.2, 0.4)).statistic < 0.04
    generator = np.random.default_rng(0)
    direct = [
        at_depths(*draw_prior(targets[0].prior, count, int(20_000 * chance), generator), depths)
        for count, chance in zip(counts, chances, strict=True)
    ]
    drawn = model.tomo.samples()["vs"].values.reshape(-1, len(depths))
    assert (stats.ks_2samp(drawn, np.vstack(direct)).statistic < 0.04).all()


@pytest.mark.parametrize("trial_steps", [10**9, 500], ids=["plain", "tempered"])
def test_a_small_case_matches_the_posterior_by_brute_force(trial_steps, targets, monkeypatch):
    """Unknown, correlated noise beside stated errors, and one to three layers."""
    monkeypatch.setattr(running, "TRIAL_STEPS", trial_steps)
    periods, depths = np.array([5.0, 12, 35]), np.array([0.0, 10, 25, 60])
    data = stated(noisy(CRUST.tomo.dispersion(periods), 0.02), 0.02)
    priors = {"cells": (1, 3), "noise_a": (0.01, 0.08), "noise_correlation": (0, 0.6)}
    run = {"samples": 30_000, "burn_in": 1000, "chains": 2, "draws": 3000, "thin": 5}
    model = sample(data, depths=depths, vp_vs=1.73, density=2.7, **priors, **run)
    assert bool(model["acceptance"].sel(move="swap").min() > 0) == (trial_steps == 500)

    generator, size = np.random.default_rng(0), 60_000
    weights, values = [], []
    for count in (1, 2, 3):
        interfaces, vs = draw_prior(targets[0].prior, count, size, generator)
        thickness = np.pad(np.diff(interfaces, prepend=0), [(0, 0), (0, 1)])
        speeds = many_curves(thickness, 1.73 * vs, vs, 0 * vs + 2.7, periods, False, 0, False)
        level = np.exp(generator.uniform(np.log(0.01), np.log(0.08), size))
        lags = np.abs(np.arange(3)[:, None] - np.arange(3))
        correlation = generator.uniform(0, 0.6, size)[:, None, None] ** lags
        covariance = (0.02**2 + level**2)[:, None, None] * correlation
        residual = np.nan_to_num(np.log(data["velocity"].values / speeds), nan=1e3)
        squares = np.sum(
            residual * np.linalg.solve(covariance, residual[..., None])[..., 0], axis=1
        )
        weights.append(np.exp(-0.5 * count - squares / 2) / np.sqrt(np.linalg.det(covariance)))
        values.append(np.column_stack([at_depths(interfaces, vs, depths), level]))
    chances = np.sum(weights, axis=1) / np.sum(weights)
    weights, values = np.ravel(weights), np.vstack(values)
    mean = np.average(values, axis=0, weights=weights)
    spread = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))

    assert spread[:-1].min() < 0.4 * values[:, :-1].std(axis=0).min(), "the data must matter"
    shares = [(model["cell_count"] == count).mean() for count in (1, 2, 3)]
    np.testing.assert_allclose(shares, chances, atol=0.025)
    np.testing.assert_allclose(model["vs"], mean[:-1], atol=0.025)
    np.testing.assert_allclose(model["vs_std"], spread[:-1], rtol=0.1)
    assert float(model["noise_a"].mean()) == pytest.approx(mean[-1], rel=0.06)


def test_the_jacobian_of_every_observable_matches_finite_differences(targets):
    soil = gt.layered(thickness=[0.008], vs=[0.2, 0.45], vp=[0.9, 1.7])
    periods = np.geomspace(0.02, 0.06, 4)
    kinds = {"wave": ["rayleigh", "love"], "velocity_type": ["phase", "group"]}
    data = gt.concat([soil.tomo.dispersion(periods, **kinds), soil.tomo.ellipticity(periods)])
    with warnings.catch_warnings(action="ignore"):
        sample(data, samples=80, chains=1)
    (target,) = targets
    model = layers_along(target.prior.trend, np.array([0.3, 0.6]))
    model[-1] = 0.7

    def solve(model):
        return solve_model(target, model, np.full(len(target.data.ln_value), np.nan))

    steps = 2e-3 * np.eye(len(model))
    slopes = [(solve(model - one).residual - solve(model + one).residual) / 4e-3 for one in steps]
    jacobian = differentiate(target, solve(model)).jacobian
    assert jacobian.shape == (20, 6)
    np.testing.assert_allclose(jacobian, np.transpose(slopes), rtol=0.02, atol=0.01)


def test_a_default_run_converges_and_finds_the_crust_and_the_noise(site):
    assert site["converged"]
    assert site["cell_status"] == CellStatus.SOLVED
    assert site["vs_r_hat"].max() < 1.05
    assert site["effective_samples"].sel(traced="vs") >= 400
    truth = np.array([3.0, 3.7, 4.4])[np.searchsorted([12, 34], site["depth"])]
    assert ((site["vs_q05"] <= truth) & (truth <= site["vs_q95"])).mean() > 0.8
    assert site["vs_std"].median() < 0.2
    assert float(site["noise_a"].median()) == pytest.approx(0.01, rel=0.4)
    exact = CRUST.tomo.dispersion(PERIODS)["velocity"]
    np.testing.assert_allclose(site["predicted_velocity"], exact, rtol=0.015)


def test_a_stored_result_gives_its_samples_traces_and_figures(site, tmp_path):
    site.tomo.save(tmp_path / "site.zarr")
    stored = gt.open(tmp_path / "site.zarr")
    assert_same(stored.load(), site)
    np.testing.assert_allclose(stored.tomo.samples()["vs"].mean(["chain", "draw"]), site["vs"])
    assert stored.tomo.traces()["noise_a"].dims == ("chain", "draw", "curve")
    assert stored.tomo.traces()["misfit"].units == "percent"
    assert "vs" in stored.tomo.table("convergence").to_string()
    fine = xr.Dataset(coords={"depth": np.arange(0, 300, 0.1)})
    one = stored.isel(chain=0, draw=-1)
    residual = (
        one.tomo.samples(fine).tomo.dispersion(PERIODS)["velocity"] / site["observed_velocity"]
    )
    misfit = 100 * np.sqrt(np.mean(np.log(residual.values) ** 2))
    assert misfit == pytest.approx(float(one["misfit"]), rel=0.05)

    assert len(stored.tomo.plot.traces()[0].lines) == 4
    assert stored.tomo.plot.posterior().lines[0].get_xdata()[-1] == pytest.approx(4.4, abs=0.15)
    assert len(stored.tomo.plot.fit()) == 2
    assert stored.tomo.plot.profile().collections
    with pytest.raises(gt.GeotomoError, match="takes no longitude"):
        stored.tomo.plot.posterior(longitude=1, latitude=2)
    plt.close("all")


def test_wet_soil_needs_its_vp_vs_or_gets_errors_that_allow_for_it():
    soil = {"thickness": [0.004, 0.012], "density": [1.75, 1.9, 2.0]}
    vs, vp = np.array([0.17, 0.3, 0.55]), np.array([0.9, 1.55, 1.9])
    truth = gt.layered(**soil, vs=vs, vp=vp)
    data = stated(truth.tomo.dispersion(1 / np.geomspace(5, 50, 12)))
    start = gt.layered(**soil, vs=1.15 * vs, vp=1.15 * vp)
    known, unknown, dry = (
        sample(data, samples=3000, chains=2, **options).tomo.vs30()
        for options in ({"start": start}, {}, {"vp_vs": 1.73})
    )
    right = float(truth.tomo.vs30())
    assert float(known) == pytest.approx(right, rel=0.03)
    assert abs(unknown - right) < 2 * unknown["vs30_std"]
    assert dry - right > 3 * dry["vs30_std"]


def test_depths_count_from_the_surface_of_a_sea():
    ocean = gt.layered(thickness=[3, 7], vs=[0, 3.6, 4.4])
    data = stated(ocean.tomo.dispersion(np.geomspace(6, 50, 10)))
    model = sample(data, water_depth="3000 m", depths=[0, 2, 30, 50], **SHORT)
    assert model["elevation"] == -3
    assert (model["vs"].sel(depth=[0, 2]) == 0).all()
    np.testing.assert_allclose(model["vs"].sel(depth=[30, 50]), 4.4, atol=0.15)
    drawn = model.tomo.samples()
    np.testing.assert_allclose(drawn["vs"].mean(["chain", "draw"]), model["vs"])
    assert (drawn["vp"].sel(depth=2) == 1.5).all()
    assert model.tomo.dispersion([6])["velocity"] < 3
    assert model.tomo.plot.posterior().patches
    plt.close("all")


def test_every_wave_mode_and_ellipticity_is_fitted_with_its_own_noise():
    basin = gt.layered(thickness=[0.2, 0.5], vs=[0.7, 1.2, 2.2])
    periods = np.geomspace(0.15, 2, 9)
    parts = [
        noisy(basin.tomo.dispersion(periods), 0.007),
        noisy(basin.tomo.dispersion(periods, wave="love", velocity_type="group"), 0.04, 1),
        noisy(basin.tomo.dispersion(periods[:5], mode=1), 0.01, 2),
        basin.tomo.ellipticity(periods[:6]),
    ]
    with dask.config.set(scheduler="synchronous"):
        model = gt.invert(parts, "transdimensional", vp_vs=1.73, **SHORT)
    noise = model["noise_a"].median(["chain", "draw"])
    assert {*noise["curve"].values} == {
        "Rayleigh phase",
        "Rayleigh phase, mode 1",
        "Love group",
        "Rayleigh ellipticity",
    }
    assert noise.sel(curve="Love group") > 2 * noise.sel(curve="Rayleigh phase")
    for name, count in (("velocity", 23), ("ellipticity", 6)):
        misfit = (model[f"predicted_{name}"] - model[f"observed_{name}"]).variable
        misfit = abs(misfit / model[f"observed_{name}_std"].variable)
        assert (misfit < 3).sum() == count
    np.testing.assert_allclose(model["vs"].interp(depth=[0.1, 0.4]), [0.7, 1.2], rtol=0.06)


def test_curvature_is_allowed_for():
    mantle = gt.layered(thickness=[35], vs=[3.6, 4.5])
    data = stated(mantle.tomo.dispersion(np.geomspace(10, 150, 10), flatten=True), 0.003)
    options = SHORT | {"cells": (2, 2), "vp_vs": 1.73, "noise_a": (0, 0), "depths": [150]}
    model = sample(data, **options)
    assert model["spherical"]
    assert float(model["vs"][-1]) == pytest.approx(4.5, abs=0.015)
    assert sample(data, flatten=False, **options)["vs"][-1] > 4.53


def test_the_low_velocity_rule_is_kept_if_given(curve):
    for rule in (1.0, "auto"):
        vs = sample(curve, low_velocity=rule, prior_only=True, **SHORT)["sampled_vs"]
        assert bool((vs < vs[..., 0] - 1e-9).any()) == (rule == "auto")


@pytest.mark.parametrize(
    ("spoil", "options", "status", "message"),
    [
        (lambda curve: stated(curve, 0.002), {}, "POOR_FIT", "miss Rayleigh phase by .* times"),
        (lambda curve: noisy(curve, 0.1, 1), {}, "POOR_FIT", "miss Rayleigh phase by .*%"),
        (lambda curve: curve, {"velocity": (2.5, 4.3)}, "IMPLAUSIBLE", "widen velocity="),
        (lambda curve: curve, {"samples": 400}, "NOT_CONVERGED", "have not converged"),
        (lambda _: CRUST.tomo.dispersion(PERIODS), {}, "NOT_CONVERGED", "too smooth"),
    ],
)
def test_a_doubtful_result_says_why(curve, spoil, options, status, message):
    with pytest.warns(gt.GeotomoWarning) as caught:
        model = sample(spoil(curve), **SHORT | options)
    assert any(re.search(message, str(one.message)) for one in caught)
    assert model["cell_status"] == CellStatus[status]


def test_a_seed_repeats_on_threads_and_a_checkpoint_resumes_and_extends(
    curve, tmp_path, monkeypatch
):
    monkeypatch.setattr(running, "TRIAL_STEPS", 500)
    monkeypatch.setattr(running, "_SLOW_MIXING", np.inf)
    options = {"chains": 2, "draws": 10, "thin": 7, "burn_in": 480, "samples": 1100}
    path, write = tmp_path / "chains.zarr", running.write
    whole = sample(curve, **options)
    assert whole["acceptance"].sel(move="swap").any()
    assert_same(curve.tomo.invert("transdimensional", **options), whole)
    assert not sample(curve, **options, seed=1)["vs"].equals(whole["vs"])

    def dying(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(running, "write", dying)
        sample(curve, **options, checkpoint=path)
    assert gt.open(path).attrs["steps"] == 500
    assert_same(sample(curve, **options, checkpoint=path), whole)
    more = options | {"samples": 1700}
    assert_same(sample(curve, **more, checkpoint=path), sample(curve, **more))
    for changes in ({"vp_vs": 1.8}, {"water_depth": 0.1}, {"samples": 1000}):
        with pytest.raises(gt.GeotomoError, match="left alone"):
            sample(curve, **more | changes, checkpoint=path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": (5, 2)}, "cells must be"),
        ({"noise_b": (0, 1)}, "noise_b is only for picks"),
        ({"retrace": 5}, "retrace is only for picks"),
        ({"spacing": 1}, "spacing"),
        ({"noise_a": (0, 0)}, "velocity_std"),
        ({"noise_a": (1, 5)}, "1% is 0.01"),
        ({"noise_correlation": (0, 1)}, "below 1"),
        ({"depths": [-1, 5]}, "depths must be"),
        ({"vp_vs": 1.1}, "Vp above"),
        ({"vp": lambda vs: 0 * vs + 5}, "Vp above"),
        ({"vp": "gardner"}, "brocher"),
        ({"low_velocity": 50}, "low_velocity"),
        ({"samples": 100, "burn_in": 90}, "burn_in of 90"),
        ({"chains": 10**9}, "fewer chains"),
        ({"start": "model.zarr"}, "start"),
    ],
)
def test_bad_options_are_named(curve, options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        sample(curve, **options)


def test_data_that_cannot_be_sampled_are_refused(curve):
    for data, options, message in (
        (curve.isel(period=[0, 1]), {}, "at least 3 velocities"),
        (CRUST.tomo.ellipticity(PERIODS), {}, "ellipticity alone"),
        (xr.concat([curve, curve], "site"), {}, r"isel\(site=0\)"),
        (curve.assign_coords(wave="love"), {"cells": (1, 1)}, "has Love mode 0"),
    ):
        with pytest.raises(gt.GeotomoError, match=message):
            sample(data, **options)
