"""The depth method on synthetic soils, seas, overtones, interfaces and noisy maps."""

import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo.errors import collected_warnings
from geotomo.schema import CellStatus, quadratic_density
from tests.builders import network, rays_between
from tests.plugins.test_depth import PERIODS, crust, maps_of, noisy

SOIL = {
    "thickness": [0.004, 0.012],
    "vs": np.array([0.17, 0.3, 0.55]),
    "vp": np.array([0.7, 1.55, 1.95]),
    "density": [1.75, 1.9, 2.1],
}
SOIL_PERIODS = 1 / np.geomspace(4, 55, 22)
RELEASED = {
    "spread": 0.12,
    "lateral_smoothing": 0,
    "correlation": 0,
    "vp_vs": 1.73,
    "density": "quadratic",
    "flatten": False,
}


def soil(factor=1.0):
    return gt.layered(**SOIL | {"vs": factor * SOIL["vs"], "vp": factor * SOIL["vp"]})


def sea(water, factor=1.0):
    vs = factor * np.array([1.1, 3.6, 4.55])
    return gt.layered(
        thickness=[water, 0.7, 7],
        vs=[0, *vs],
        vp=[1.5, *(vs * [2.2, 1.8, 1.78])],
        density=[1.03, 2, 2.85, 3.3],
    )


def assert_predicts_its_fit(model, rtol, **kinds):
    again = model.tomo.dispersion(model.period.values, **kinds).velocity
    fitted = model.predicted_velocity.transpose(*again.dims)
    np.testing.assert_allclose(again, fitted, rtol=rtol)


@pytest.mark.parametrize("factor", [0.85, 1.15])
def test_wet_soil_takes_its_ratio_and_density_from_the_start(factor):
    site = noisy(soil().tomo.dispersion(SOIL_PERIODS), 0).tomo.invert("depth", start=soil(factor))
    found = site.tomo.vs30()
    true = 30 / (4 / 0.17 + 12 / 0.3 + 14 / 0.55)
    assert abs(found.item() - true) < 3 * found.vs30_std.item() < 0.06 * true
    np.testing.assert_allclose(site.interface_depth, [0.004, 0.016], rtol=0.12)
    assert_predicts_its_fit(site, 1e-3)
    # Just above an interface Vs may well be that below it, and is not likely to be as much slower.
    edge = site.sel(depth=site.interface_depth[1].item() * 0.999, method="nearest")
    assert edge.vs_q95 - edge.vs > 2 * (edge.vs - edge.vs_q05) > 0


def test_an_assumed_ratio_widens_the_errors():
    curve = soil().tomo.dispersion(SOIL_PERIODS)
    assumed, stated = (
        curve.tomo.invert("depth", vp_vs=given).tomo.vs30() for given in (None, 1.73)
    )
    error = assumed.item() - soil().tomo.vs30().item()
    assert 4 * stated.vs30_std < error < 2 * assumed.vs30_std


def test_the_error_of_vs30_is_the_scatter_of_repeats():
    curve = soil().tomo.dispersion(SOIL_PERIODS)
    places = {"latitude": [0.0, 1], "longitude": np.arange(20.0)}
    maps = noisy(curve[["velocity"]].expand_dims(places), 3, 0.02)
    options = {"spread": 0.03, "correlation": 0, "lateral_smoothing": 0}
    found = maps.tomo.invert("depth", start=soil(), **options).tomo.vs30()
    assert 0.5 < found.std() / found.vs30_std.mean() < 1.2


def test_a_sea_comes_from_the_start_and_depths_count_from_its_surface():
    curve = sea(3.5).tomo.dispersion(np.geomspace(6, 60, 18))
    model = curve.tomo.invert("depth", start=sea(3.5, 0.92))
    assert model.vs.interp(depth=3.4) == 0
    np.testing.assert_allclose(model.vs.interp(depth=[20, 40, 70]), 4.55, atol=0.08)
    assert_predicts_its_fit(model, 1e-3)
    again = curve.tomo.invert("depth", start=model)
    assert again.elevation.item() == pytest.approx(-3.5)
    assert again.sizes["interface"] == 2
    with pytest.warns(gt.GeotomoWarning, match="suggests a sea"):
        assert curve.tomo.invert("depth").cell_status != CellStatus.SOLVED


@pytest.mark.slow
def test_topography_puts_land_and_sea_on_one_datum(tmp_path):
    rock = {"thickness": [12], "vs": [3.4, 4.4]}
    wet = gt.layered(thickness=[3, 12], vs=[0, 3.4, 4.4])
    maps = maps_of([wet, gt.layered(**rock), gt.layered(**rock)])
    heights = xr.DataArray([-3000.0, 0, 2000], {"longitude": maps.longitude}, attrs={"units": "m"})
    options = {"start": gt.layered(thickness=[13], vs=[3.3, 4.5]), "lateral_smoothing": 0}
    maps.tomo.invert("depth", topography=heights, **options).tomo.save(tmp_path / "vs.zarr")
    volume = gt.open(tmp_path / "vs.zarr")
    assert_predicts_its_fit(volume, 2e-3)
    line = volume.isel(latitude=0).compute()
    np.testing.assert_allclose(
        line.depth.where(line.vs.notnull()).min("depth"), [3, 0, -2], atol=0.3
    )
    np.testing.assert_allclose(line.interface_depth[0], [15, 12, 10], atol=0.6)
    np.testing.assert_allclose(line.vs.interp(depth=7), 3.4, rtol=0.02)
    assert_predicts_its_fit(volume.isel(latitude=0, longitude=0), 2e-3)
    again = maps.tomo.invert("depth", start=volume)
    np.testing.assert_array_equal(again.water_depth, volume.water_depth)
    assert again.cell_misfit.max() < 0.3
    place = {"latitude": 0, "longitude": 0}
    site = maps.isel(place).tomo.invert("depth", start=volume.isel(place))
    assert site.vs.interp(depth=2.9) == 0
    assert site.cell_misfit < 0.3
    with pytest.raises(gt.GeotomoError, match="units='m'"):
        maps.tomo.invert("depth", topography=heights.drop_attrs(deep=False))
    with pytest.raises(gt.GeotomoError, match="no value at 2 of the 6"):
        maps.tomo.invert("depth", topography=heights[:2])


def test_the_moho_is_solved_for():
    maps = maps_of([crust(29), crust(44)], velocity_type=["phase", "group"])
    volume = noisy(maps, 0, 0.003).tomo.invert("depth", moho=36)
    found, error = (volume[name].mean("latitude") for name in ("moho_depth", "moho_depth_std"))
    assert (abs(found - [29, 44]) < 2 * error).all()
    assert (error < 3.5).all()  # of the prior's 7 km
    assert_predicts_its_fit(volume, 2e-3, velocity_type=["phase", "group"])


def test_an_overtone_sees_deeper():
    truth = gt.layered(thickness=[0.3, 0.8], vs=[0.5, 1.1, 2.1])
    curves = truth.tomo.dispersion(np.geomspace(0.3, 2.2, 10), mode=[0, 1])
    one, two = (data.tomo.invert("depth", vp_vs=1.73) for data in (curves.sel(mode=0), curves))
    assert_predicts_its_fit(two, 1e-3, mode=[0, 1])
    assert two.cell_misfit < 1
    depth = np.linspace(0.4, 0.9, 6)
    assert (
        abs(two.vs.interp(depth=depth) - 1.1).mean() < abs(one.vs.interp(depth=depth) - 1.1).mean()
    )
    same = {"vp_vs": 1.73, "spread": 0.2, "correlation": 0, "depths": two.depth.values}
    one, two = (data.tomo.invert("depth", **same) for data in (curves.sel(mode=0), curves))
    assert (two.vs_std / two.vs / (one.vs_std / one.vs)).interp(depth=depth).mean() < 0.85


def test_ellipticity_finds_bedrock_that_the_dispersion_does_not_reach():
    truth = gt.layered(thickness=[0.06], vs=[0.3, 1.0], vp=[0.6, 2.0])
    curve = truth.tomo.dispersion(1 / np.geomspace(5, 30, 8))
    ratios = truth.tomo.ellipticity(1 / np.r_[0.5, 0.7, 0.9, 1.7, 1.9, 2.1, 3.5])
    start = gt.layered(thickness=[0.05], vs=[0.33, 0.9], vp=[0.66, 1.8])
    site = gt.invert([curve, ratios], "depth", start=start, correlation=0)
    assert site.interface_depth.item() == pytest.approx(0.06, rel=0.06)
    assert site.interface_depth_std.item() < 0.007  # of the prior's 0.012
    again = site.tomo.ellipticity(ratios.period.values).ellipticity
    assert (abs(again - ratios.ellipticity) < 1.5 * site.observed_ellipticity_std).all()
    fitted = site.predicted_ellipticity.sel(period=again.period)
    np.testing.assert_allclose(np.arctan(again), np.arctan(fitted), atol=0.01)
    assert len(site.tomo.plot.fit()) == 3
    assert ratios.tomo.invert("depth", start=start).cell_misfit < 1
    with pytest.raises(gt.GeotomoError, match="give start="):
        ratios.tomo.invert("depth")


def test_long_periods_are_fitted_on_a_sphere():
    truth = gt.layered(thickness=[35], vs=[3.6, 4.5])
    curve = truth.tomo.dispersion(np.geomspace(15, 200, 14), flatten=True)
    sphere, flat = (curve.tomo.invert("depth", start=truth, flatten=on) for on in (None, False))
    np.testing.assert_allclose(sphere.vs.interp(depth=[100, 250]), 4.5, rtol=0.002)
    assert flat.vs.interp(depth=200) > 4.5 * 1.01
    assert_predicts_its_fit(sphere, 3e-4)


@pytest.mark.parametrize(
    ("change", "options", "status", "advice"),
    [
        (1 + 0.06 * (-1) ** np.arange(16), {}, CellStatus.POOR_FIT, "errors that are too small"),
        (1, {"depths": [0, 5, 10, 20]}, CellStatus.TOO_SHALLOW, "give depths down to 1"),
        (1.4, {}, CellStatus.IMPLAUSIBLE, "too high for any rock"),
    ],
)
def test_a_model_that_cannot_be_believed_says_so(change, options, status, advice):
    curve = crust(35).tomo.dispersion(PERIODS)
    with pytest.warns(gt.GeotomoWarning, match=advice):
        model = curve.assign(velocity=curve.velocity * change).tomo.invert("depth", **options)
    assert model.cell_status == status
    assert advice in model.status.item()


def plain_of(model, size):
    places = {"latitude": 40 + np.arange(size) / 4, "longitude": np.arange(size) / 4}
    return model.tomo.dispersion(PERIODS)[["velocity"]].expand_dims(places)


def test_lateral_smoothing_removes_noise_and_keeps_a_step():
    west, east = plain_of(crust(35), 8), plain_of(crust(35, 0.9), 8)
    maps = noisy(west.where(west.longitude < 1, east), 0, 0.01)
    tied, alone = (
        maps.tomo.invert("depth", lateral_smoothing=length).vs.interp(depth=12)
        for length in (None, 0)
    )
    assert tied.std("latitude").mean() < 0.6 * alone.std("latitude").mean()
    step = tied.mean("latitude").diff("longitude").sel(longitude=1)
    assert step < -0.6 * 0.34


@pytest.mark.parametrize("length", [0, 1])
def test_the_correlation_of_errors_is_found(length):
    maps = plain_of(gt.model_1d(depth=[0, 50], vp=[5.2, 7.8]), 4)
    apart = abs(np.log(PERIODS[:, None] / PERIODS))
    correlation = 0.8 * np.exp(-apart / length) + 0.2 * np.eye(16) if length else np.eye(16)
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(16), correlation, (4, 4))
    volume = maps.assign(velocity=maps.velocity * (1 + 0.01 * noise)).tomo.invert("depth")
    assert length / 3 <= volume.error_correlation <= 0.1 + 2 * length


def test_a_volume_from_before_the_density_was_corrected_predicts_what_it_did():
    slow = gt.layered(
        thickness=[1.5], vs=[0.8, 3.0], density=quadratic_density(np.r_[0.8, 3] * 1.73)
    )
    with collected_warnings():
        volume = maps_of([slow] * 2).tomo.invert("depth", **RELEASED)
    stored = volume.drop_vars("density").assign_attrs(options='{"depths": null, "vp_vs": 1.73}')
    fitted, old, new = (
        one.tomo.dispersion(PERIODS).velocity
        for one in (volume, stored, volume.drop_vars("density"))
    )
    np.testing.assert_allclose(old, fitted, rtol=1e-6)
    assert abs(new / fitted - 1).max() > 0.01


def test_a_volume_keeps_the_station_terms_of_its_maps():
    rays = rays_between(network(3, (50, 51, 30, 31)))
    picks = gt.dispersion_picks(rays.tomo.table("rays"), velocity=3, period=PERIODS[8])
    maps = maps_of([crust(35)] * 2)
    site = {
        "site_longitude": picks.source_longitude[0].item(),
        "site_latitude": picks.source_latitude[0].item(),
        "station_delay": 2.0,
    }
    columns = {name: (("period", "site"), np.full((16, 1), value)) for name, value in site.items()}
    delayed = maps.assign_coords(columns | {"reference_velocity": ("period", np.full(16, 3.0))})
    late, plain = (one.tomo.invert("depth") for one in (delayed, maps))
    ends = (picks.source == picks.source[0]) | (picks.receiver == picks.source[0])
    np.testing.assert_allclose(
        (late.tomo.predict(picks) - plain.tomo.predict(picks))[:, 0], 2 * ends
    )
    other = picks.assign_coords(period=[11.0])
    np.testing.assert_allclose(late.tomo.predict(other), plain.tomo.predict(other))


def test_figures_of_a_column():
    volume = noisy(maps_of([crust(30), crust(40)]), 0).tomo.invert("depth")
    place = {"longitude": 50.9, "latitude": 30}
    own = volume.sel(place, method="nearest")
    curves, residuals = volume.tomo.plot.fit(**place)
    np.testing.assert_allclose(curves.lines[1].get_ydata(), own.predicted_velocity)
    misfit = np.sqrt(np.mean(residuals.lines[0].get_ydata() ** 2))
    assert misfit == pytest.approx(own.cell_misfit.item())
    (band,) = volume.tomo.plot.profile(**place).collections
    fastest = band.get_paths()[0].vertices[:, 0].max()
    assert fastest == pytest.approx((own.vs + 1.645 * own.vs_std).max().item())
    with pytest.raises(gt.GeotomoError, match="choose a l"):
        volume.tomo.plot.fit()
    with pytest.raises(gt.GeotomoError, match="outside the grid"):
        volume.tomo.plot.fit(longitude=70, latitude=30)
    with pytest.warns(gt.GeotomoWarning, match="do not resolve the top 30 m"):
        assert volume.tomo.vs30().shape == (2, 2)


def test_a_tomographic_map_is_not_trusted_beyond_what_a_column_can_fit():
    maps = noisy(maps_of([crust(35)] * 2), 0, 0.002)
    maps["ray_count"] = xr.ones_like(maps.velocity).drop_attrs(deep=False)
    for spread, expected in ((None, np.hypot(0.002, 0.01)), (0.12, 0.002)):
        volume = maps.tomo.invert("depth", spread=spread)
        relative = volume.observed_velocity_std / volume.observed_velocity
        np.testing.assert_allclose(relative, expected, rtol=0.01)
