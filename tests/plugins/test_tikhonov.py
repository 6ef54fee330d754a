import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo.inverse import (
    GridProblem,
    estimate,
    measurements_by_period,
    regulariser,
    resolution_length,
)
from geotomo.inverse import noise as robust
from geotomo.inverse.linear import conjugate_gradients as solver
from geotomo.schema import PickStatus, grid_of
from tests.builders import RADIUS, end_points, network, picks_through, rms, smooth_earth

ENDS = network(30)


def map_error(model):
    return rms(
        (model.velocity - smooth_earth(model.longitude, model.latitude)).where(
            model.ray_count >= 10
        )
    )


@pytest.mark.parametrize("spacing", [2, 1])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_roughness_of_a_spherical_harmonic(order, spacing):
    grid = grid_of(gt.grid("global", spacing))
    latitude, longitude = np.radians(grid.latitude[:, None]), np.radians(grid.longitude)
    harmonic = np.cos(latitude) ** 2 * np.sin(latitude) * np.cos(2 * longitude + 1)  # degree 3
    integral = 16 * np.pi / 105 * RADIUS**2 * (3 * 4 / RADIUS**2) ** order
    found = np.sum((regulariser(grid, order) @ harmonic.ravel()) ** 2)
    assert found == pytest.approx(integral, rel=2e-3 * spacing**2)


@pytest.mark.parametrize(("order", "strength"), [(0, 1.0), (1, 1e4), (2, 1e7)])
def test_solution_and_errors_match_dense_algebra(order, strength):
    error = np.random.default_rng(3).uniform(0.5, 1.5, len(ENDS))
    picks = picks_through(ENDS, noise=0.2, travel_time_std=error).tomo.kernel(spacing=0.3)
    model = picks.tomo.invert(order=order, regularisation=strength, robust=False)

    kernel = picks.tomo.matrix().toarray() / error[:, None]
    rough = regulariser(grid_of(picks), order).toarray()
    covariance = np.linalg.inv(kernel.T @ kernel + strength * rough.T @ rough)
    time, start = picks.distance.values / picks.velocity.values[:, 0], 1 / np.median(picks.velocity)
    slowness = start + covariance @ kernel.T @ ((time - start * picks.distance.values) / error)
    np.testing.assert_allclose(model.velocity.values.ravel(), 1 / slowness, rtol=1e-4)
    expected = np.sqrt(covariance.diagonal()) / slowness**2
    np.testing.assert_allclose(model.velocity_std.values.ravel(), expected, rtol=1e-3)
    assert model.degrees_of_freedom == pytest.approx(np.trace(covariance @ kernel.T @ kernel))
    np.testing.assert_array_equal(model.ray_count.values.ravel(), (kernel > 0).sum(axis=0))


@pytest.mark.parametrize("folds", [3, 9])
def test_the_trade_off_curve_matches_dense_algebra(folds):
    error = np.random.default_rng(3).uniform(0.5, 1.5, len(ENDS))
    data = picks_through(ENDS, noise=0.5, travel_time_std=error).tomo.kernel(spacing=0.6)
    ((_, picks),) = measurements_by_period(data)
    tried = []

    class Watched(GridProblem):
        def fit(self, weights, strength, **options):
            tried.append(strength)
            return super().fit(weights, strength, **options)

    kernel, times = picks.kernel.toarray() / error[:, None], picks.anomaly / error
    rough, fold_of = regulariser(picks.grid, 1).toarray(), picks.folds(folds, 0)

    def residuals(strength, without):
        rows = fold_of != without
        normal = kernel[rows].T @ kernel[rows] + strength * rough.T @ rough
        return times - kernel @ np.linalg.solve(normal, kernel[rows].T @ times[rows])

    for kind in (GridProblem, Watched):
        problem = kind(picks.kernel, picks.anomaly, picks.grid, 1)
        curve = estimate(problem, picks, "cross-validation", robust=False, folds=folds).curve
        for at, strength in enumerate(curve["regularisation"]):
            held_out = [residuals(strength, fold)[fold_of == fold] for fold in range(folds)]
            for name, found in (("misfit", [residuals(strength, -1)]), ("held_out", held_out)):
                expected = np.sqrt(np.sum(np.concatenate(found) ** 2) / np.sum(error**-2.0))
                assert curve[name][at] == pytest.approx(expected, rel=3e-3)
    assert {*curve["regularisation"]} <= {*tried}


def test_one_strength_means_the_same_on_every_grid():
    picks = picks_through(ENDS, noise=0.5)
    coarse, fine = (
        picks.tomo.invert(grid=gt.grid((49, 57, 29, 36), spacing), regularisation=1e5)
        for spacing in (0.25, 0.125)
    )
    averaged = fine.tomo.fields().coarsen(latitude=2, longitude=2).mean()
    assert rms(averaged.velocity - coarse.velocity) < 0.03 * rms(coarse.velocity - 3)
    ratio = (averaged.resolution_length / coarse.resolution_length).where(coarse.ray_count >= 10)
    assert ratio.median() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("basis", ["cells", "nodes"])
@pytest.mark.parametrize("rule", ["cross-validation", "l-curve"])
def test_a_smooth_earth_and_the_noise_level_are_recovered(rule, basis):
    picks = picks_through(ENDS, noise=0.5).tomo.kernel(spacing=0.25, basis=basis)
    model = picks.tomo.invert(regularisation=rule)
    assert map_error(model) < 0.025  # the anomaly's RMS is 0.075
    assert model.noise == pytest.approx(0.5, rel=0.15)
    tried = model.tradeoff_regularisation
    assert tried.min() < model.regularisation < tried.max()
    assert (model.tradeoff_misfit.diff("trial") > 0).all()
    observed = picks.distance / picks.velocity
    np.testing.assert_allclose(observed - model.tomo.predict(picks), model.residual, atol=1e-9)


def test_cross_validation_is_near_the_best_strength():
    picks = picks_through(ENDS, noise=1).tomo.kernel(spacing=0.25)
    errors = [
        map_error(picks.tomo.invert(regularisation=strength, uncertainty=False))
        for strength in np.logspace(2, 6, 9)
    ]
    assert map_error(picks.tomo.invert()) < 1.15 * min(errors)


def test_outliers_are_marked_and_do_little_harm():
    clean = picks_through(ENDS, noise=0.3).tomo.kernel(spacing=0.25)
    bad = np.random.default_rng(0).random(len(ENDS)) < 0.08
    dirty = clean.assign(velocity=clean.velocity * np.where(bad, 1.25, 1)[:, None])
    model = dirty.tomo.invert()
    assert map_error(model) < 1.4 * map_error(clean.tomo.invert())
    assert map_error(model) < 0.4 * map_error(dirty.tomo.invert(robust=False))
    marked = model.pick_status.values[:, 0] == PickStatus.DOWNWEIGHTED
    assert marked[bad].all()
    assert model.outlier_count == marked.sum() < bad.sum() + 10


def test_errors_that_grow_with_distance_are_learnt():
    picks = picks_through(network(45))
    noise = 0.01 * np.random.default_rng(0).standard_normal(picks.velocity.shape)
    model = picks.assign(velocity=picks.velocity * (1 + noise)).tomo.invert(spacing=0.5)
    slope = np.polyfit(np.log(model.distance), np.log(model.pick_weight[:, 0]), 1)[0]
    assert slope == pytest.approx(-2, abs=0.4)


def test_a_station_clock_error_does_not_make_an_impossible_map():
    picks = picks_through(ENDS, noise=0.1)
    picks = picks.sel(ray=picks.distance > 150)
    early = picks.source == picks.source.values[0]
    picks["velocity"] = 1 / (1 / picks.velocity - 15 * early / picks.distance).drop_attrs()
    with pytest.warns(gt.GeotomoWarning, match="a station's times may be off"):
        model = picks.tomo.invert(
            spacing=0.1, regularisation="cross-validation", uncertainty=False, robust=False
        )
    assert model.velocity.max() < 2.1 * picks.velocity.quantile(0.99)


def test_weights_act_as_repeats_and_zero_excludes():
    options = {"grid": gt.grid((49, 57, 29, 36), 1), "regularisation": 1e4, "robust": False}
    weight = np.select([np.arange(len(ENDS)) < 50, np.arange(len(ENDS)) < 90], [2, 0], 1)
    weighted = picks_through(ENDS, noise=1, weight=weight)
    repeated = weighted.drop_vars("weight").isel(ray=np.repeat(np.arange(len(ENDS)), weight))
    model = weighted.tomo.invert(**options)
    np.testing.assert_allclose(model.velocity, repeated.tomo.invert(**options).velocity, rtol=1e-6)
    assert (model.pick_status == PickStatus.ZERO_WEIGHT).sum() == 40


def test_understated_errors_are_raised():
    honest, hopeful = (
        picks_through(ENDS, noise=1, travel_time_std=stated).tomo.invert(spacing=0.5)
        for stated in (1, 0.01)
    )
    assert (hopeful.velocity_std / honest.velocity_std).median() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("uncertainty", ["exact", "estimated"])
def test_errors_are_calibrated_on_earths_drawn_from_the_prior(uncertainty):
    rays = gt.rays(**end_points(network(40))).tomo.kernel(spacing=0.25)
    kernel, rough = rays.tomo.matrix(), regulariser(grid_of(rays), 1).toarray()
    draw, generator, inside = np.linalg.pinv(rough), np.random.default_rng(0), []
    for _ in range(6):
        slowness = 1 / 3 + 0.008 * draw @ generator.standard_normal(len(rough))
        time = kernel @ slowness + 0.4 * generator.standard_normal(kernel.shape[0])
        picks = gt.dispersion_picks(rays.tomo.table("rays"), travel_time=time, period=10)
        model = picks.tomo.invert(grid=rays, uncertainty=uncertainty)
        near = (
            np.abs(model.velocity.values.ravel() - 1 / slowness) < model.velocity_std.values.ravel()
        )
        inside += list(near[model.ray_count.values.ravel() >= 10])
    assert 0.62 < np.mean(inside) < 0.74


def test_estimated_uncertainty_follows_the_exact(picks):
    exact, estimated = (
        picks.tomo.invert(spacing=0.2, regularisation=1e3, uncertainty=way)
        for way in ("exact", "estimated")
    )
    for name in ("velocity_std", "resolution_length"):
        ratio = (estimated[name] / exact[name]).where(exact.ray_count > 0)
        assert ratio.median() == pytest.approx(1, abs=0.03)
        assert 0 < ratio.std() < 0.1


@pytest.mark.parametrize("region", ["global", (100, 160, 20, 80)])
def test_resolution_length_of_a_known_density(region):
    grid = grid_of(gt.grid(region, 1))
    one_disc = 2 * np.pi * RADIUS**2 * (1 - np.cos(400 / RADIUS))
    lengths = resolution_length(grid, grid.area.ravel() / one_disc).reshape(grid.shape)
    inner = lengths if region == "global" else lengths[5:-5, 20:-20]
    np.testing.assert_allclose(inner, 800, rtol=0.03)


def test_periods_and_waves_are_inverted_each_with_their_own_rays(picks, model):
    alone = picks.sel(period=20).dropna("ray").tomo.invert(grid=model)
    xr.testing.assert_allclose(alone.tomo.fields(), model.sel(period=[20]).tomo.fields(), rtol=1e-4)
    both = gt.concat([picks, picks.sel(period=[20]).assign_coords(wave="love")])
    with pytest.warns(gt.GeotomoWarning, match="at love 10 s: no picks"):
        maps = both.tomo.invert(grid=model)
    assert maps.velocity.sel(wave="love", period=10).isnull().all()
    np.testing.assert_allclose(
        maps.velocity.sel(wave="love", period=[20]), alone.velocity, rtol=1e-4
    )


def test_a_uniform_earth_is_returned_exactly():
    picks = gt.dispersion_picks(**end_points(ENDS), velocity=3.3, period=5)
    with pytest.warns(gt.GeotomoWarning, match="no map predicts better than a uniform one"):
        np.testing.assert_allclose(picks.tomo.invert().velocity, 3.3, rtol=1e-13)


def test_one_path_and_a_path_of_no_length():
    ends = end_points([(50, 30, 51, 31), (50, 30, 50, 30)])
    with pytest.warns(gt.GeotomoWarning, match="no length: ray 1.*too few paths.*noise"):
        model = gt.dispersion_picks(**ends, velocity=3.3, period=5).tomo.invert()
    np.testing.assert_allclose(model.velocity, 3.3)
    assert model.velocity_std.isnull().all()
    assert model.pick_status.values.ravel().tolist() == [PickStatus.USED, PickStatus.ZERO_LENGTH]


def test_a_solver_that_stops_short_says_so(picks, monkeypatch):
    monkeypatch.setattr(solver, "DENSE_CELLS", 10)
    monkeypatch.setattr(solver, "_MOST_ITERATIONS", 2)
    with pytest.warns(gt.GeotomoWarning, match="did not converge"):
        model = picks.tomo.invert(spacing=0.2, regularisation=1e3, uncertainty=False)
    assert "did not converge" in model.status.values[0]


def test_single_precision_products_choose_the_same_strength(picks, monkeypatch):
    expected = picks.tomo.invert(spacing=0.2, uncertainty=False)
    monkeypatch.setattr(solver, "DENSE_CELLS", 10)
    found = picks.tomo.invert(spacing=0.2, uncertainty=False)
    np.testing.assert_allclose(found.regularisation, expected.regularisation, rtol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 3}, "order must be 0, 1 or 2"),
        ({"regularisation": -1}, "regularisation must be one positive"),
        ({"regularisation": "lcurve"}, "did you mean 'l-curve'"),
        ({"regularization": 1}, "did you mean 'regularisation'"),
        ({"folds": 1}, "folds must be"),
        ({"robust": "no"}, "robust must be True or False"),
        ({"uncertainty": "maybe"}, "uncertainty must be"),
    ],
)
def test_bad_options(picks, options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        picks.tomo.invert(**options)


def test_an_empty_selection_is_refused(picks):
    with pytest.raises(gt.GeotomoError, match="no period is selected"):
        picks.isel(period=[]).tomo.invert()


@pytest.mark.parametrize("basis", ["cells", "nodes"])
def test_a_method_gets_the_same_rays_on_a_grid_of_its_own(basis):
    picks = picks_through(ENDS)
    ((_, measurements),) = measurements_by_period(picks.tomo.kernel(spacing=1))
    fine = picks.tomo.kernel(spacing=0.4, basis=basis)
    kernel = measurements.kernel_on(grid_of(fine), basis)
    np.testing.assert_allclose(kernel.toarray(), fine.tomo.matrix().toarray(), atol=1e-9)


def test_distance_groups_are_those_of_a_stable_sort_even_with_ties():
    distance = np.random.default_rng(0).integers(0, 20, 1000).astype(float)
    expected = np.array_split(np.argsort(distance, kind="stable"), 12)
    assert [*map(set, robust._equal_groups(distance, 12))] == [*map(set, expected)]
