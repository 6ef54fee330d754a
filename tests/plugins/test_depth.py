import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo.cli import main
from geotomo.errors import collected_warnings
from tests.builders import end_points, network, rays_between

PERIODS = np.geomspace(3, 60, 16)
BOTH = {"wave": ["rayleigh", "love"], "velocity_type": ["phase", "group"]}


def crust(moho, factor=1.0):
    """Sharp layers, which the inversion's smooth columns cannot hold exactly."""
    return gt.layered(
        thickness=[2, 13, moho - 15], vs=np.array([2.7, 3.4 * factor, 3.8 * factor, 4.5])
    )


def noisy(curves, seed, error=0.005):
    noise = error * np.random.default_rng(seed).standard_normal(curves.velocity.shape)
    return curves.assign(
        velocity=curves.velocity * (1 + noise), velocity_std=error * curves.velocity
    )


def maps_of(models, **kinds):
    columns = xr.concat([model.tomo.dispersion(PERIODS, **kinds) for model in models], "longitude")
    return columns.expand_dims(latitude=[30.0, 31], axis=-1).assign_coords(
        longitude=50.0 + np.arange(len(models))
    )


@pytest.mark.parametrize("kinds", [{}, {"velocity_type": "group"}, {"wave": "love"}, BOTH])
def test_a_crust_is_recovered_from_any_kind_of_curve(kinds):
    data = noisy(crust(35).tomo.dispersion(PERIODS, **kinds), 0)
    model = data.tomo.invert("depth")
    np.testing.assert_allclose(model.vs.interp(depth=[8, 24, 60]), [3.4, 3.8, 4.5], rtol=0.05)
    assert model.cell_misfit < 1.3
    np.testing.assert_allclose(
        model.tomo.dispersion(PERIODS, **kinds).velocity, model.predicted_velocity, rtol=3e-4
    )


def test_a_basin_a_thousand_times_smaller():
    soil = gt.layered(thickness=[0.005, 0.02], vs=[0.2, 0.35, 0.6])
    model = noisy(soil.tomo.dispersion(np.geomspace(0.02, 0.3, 15)), 0).tomo.invert("depth")
    np.testing.assert_allclose(
        model.vs.interp(depth=[0.002, 0.014, 0.05]), [0.2, 0.35, 0.6], rtol=0.12
    )


def test_errors_are_calibrated_on_earths_drawn_from_the_prior():
    depths = np.append(0, np.geomspace(1.5, 120, 19))
    start, generator = gt.model_1d(depth=[0, 50, 120], vp=[5.4, 7.4, 8.6]), np.random.default_rng(0)
    apart = np.sqrt(3) * abs(np.log(depths + 4.5) - np.log(depths + 4.5)[:, None]) / 0.6
    draws = generator.multivariate_normal(
        np.zeros(20), 0.03**2 * (1 + apart) * np.exp(-apart), (6, 8)
    )
    axes = {"latitude": np.arange(6.0), "longitude": np.arange(8.0), "depth": depths}
    truth = xr.Dataset(
        {"vs": (tuple(axes), start.vs.interp(depth=depths).values * np.exp(draws))}, axes
    )
    model = noisy(truth.tomo.dispersion(PERIODS), 1).tomo.invert(
        "depth", depths=depths, start=start, spread=0.03
    )
    assert 0.62 < (abs(model.vs - truth.vs) < model.vs_std).mean() < 0.76
    assert (model.vs_std / model.vs).sel(
        depth=10, method="nearest"
    ).mean() < 0.012  # of the prior's 0.03


def test_maps_give_a_volume_with_statuses_and_figures(tmp_path, monkeypatch):
    maps = noisy(maps_of([crust(25), crust(45), crust(35)]), 0)
    maps["ray_count"] = (
        xr.where(maps.longitude < 52, 20, 0).broadcast_like(maps.velocity).drop_attrs(deep=False)
    )
    model = maps.tomo.invert()
    assert model.cell_status.transpose("latitude", ...).values[0].tolist() == [1, 1, 0]
    at_35 = model.vs.interp(depth=35).mean("latitude").values
    assert at_35[0] > at_35[1] + 0.3
    assert np.isnan(at_35[2])
    assert (
        "km/s"
        in model.tomo.plot.section(profile=[(50, 30.5), (51, 30.5)])
        .collections[0]
        .colorbar.ax.get_ylabel()
    )
    assert model.tomo.plot.map(depth=20).get_title().endswith("20 km")
    monkeypatch.chdir(tmp_path)
    maps.tomo.save("maps.zarr")
    assert main(["invert", "maps.zarr", "--out", "vs.zarr", "--depths", "0,5,10,20,40,80"]) == 0
    assert gt.open("vs.zarr").vs.shape[0] == 6


def test_a_volume_predicts_picks():
    model = noisy(maps_of([crust(35)] * 2), 0, 0.001).tomo.invert("depth")
    rays = rays_between(network(4, (50, 51, 30, 31)))
    picks = gt.dispersion_picks(rays.tomo.table("rays"), velocity=3, period=PERIODS[8])
    np.testing.assert_allclose(
        picks.distance / model.tomo.predict(picks),
        crust(35).tomo.dispersion(PERIODS[8]).velocity.item(),
        rtol=3e-3,
    )


def test_a_planted_anisotropy_is_found():
    vsv = noisy(maps_of([crust(35)] * 2), 0, 0.002).tomo.invert("depth")
    vsh = noisy(maps_of([crust(35), crust(35, 1.06)], wave="love"), 1, 0.002).tomo.invert(
        "depth", start=vsv
    )
    result = gt.radial_anisotropy(vsv=vsv, vsh=vsh).sel(depth=slice(7, 25))
    np.testing.assert_allclose(result.gamma.mean(["depth", "latitude"]), [0, 0.058], atol=0.012)
    assert result.gamma_positive.sel(longitude=51).mean() > 0.8
    with pytest.raises(gt.GeotomoError, match="swapped"):
        gt.radial_anisotropy(vsv=vsh, vsh=vsv)


def test_the_error_of_gamma_matches_sampling():
    vsv, vsh = (
        gt.model_1d(depth=[0], vp=7, vs=vs).assign(vs_std=("depth", [std]))
        for vs, std in ((3.5, 0.05), (3.6, 0.1))
    )
    v, h = np.random.default_rng(0).normal([3.5, 3.6], [0.05, 0.1], (100_000, 2)).T
    result, gamma = gt.radial_anisotropy(vsv=vsv, vsh=vsh), 2 * (h - v) / (h + v)
    assert (result.gamma_std.item(), result.gamma_positive.item()) == pytest.approx(
        (gamma.std(), (gamma > 0).mean()), rel=0.015
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"depths": [0, -5, 9]}, "depths must be"), ({"spread": 0}, "spread must be")],
)
def test_bad_options(options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        crust(35).tomo.dispersion(PERIODS).tomo.invert("depth", **options)


def test_only_options_that_a_method_takes_are_suggested(picks):
    with pytest.raises(gt.GeotomoError, match=r"option 'spacing'; (?!.*spacing)"):
        maps_of([crust(25), crust(35)]).tomo.invert("depth", spacing=1)
    with pytest.raises(gt.GeotomoError, match=r"grid=gt.grid\(region"):
        picks.tomo.invert(region=(48, 58, 28, 37))


def test_too_few_periods_are_refused_or_counted():
    maps = maps_of([crust(30), crust(40)])
    with pytest.raises(gt.GeotomoError, match="3 periods"):
        maps.isel(period=[0, 1]).tomo.invert("depth")
    with pytest.warns(gt.GeotomoWarning, match="2 with fewer than 3 periods"):
        maps[["velocity"]].where((maps.longitude == 50) | (maps.period < 4)).tomo.invert("depth")


def test_the_result_is_described_before_it_is_saved():
    volume = maps_of([crust(30), crust(40)]).tomo.invert("depth")
    assert all("long_name" in one.attrs for one in volume.variables.values())
    assert volume.depth.attrs["positive"] == "down"
    assert volume.cell_status.attrs["flag_meanings"].startswith("no_data solved")


def test_maps_interpolated_in_period_are_inverted_and_drawn(model):
    between = model.interp(period=[11, 15, 19])
    assert len(between.tomo.plot.maps()) == 3
    with collected_warnings():
        assert between.tomo.invert("depth").vs.notnull().any()


def test_picks_without_a_prediction_are_counted():
    volume = maps_of([crust(30), crust(35), crust(40)]).tomo.invert("depth")
    picks = gt.dispersion_picks(
        **end_points([[50, 30, 51, 31], [50, 30, 52, 31]]),
        velocity=[[3.0, 3.2], [3.0, np.nan]],
        periods=[10, 20],
    )
    with pytest.warns(gt.GeotomoWarning, match="1 of 3 picks get NaN.*unsolved columns"):
        volume.where(volume.longitude < 52).tomo.predict(picks)


def test_columns_beneath_cells_predict_the_rays_beside_unsolved_ones():
    maps = maps_of([crust(25), crust(35), crust(45)], wave=["rayleigh", "love"])
    volume = maps.where(maps.longitude < 52).assign_coords(basis="cells").tomo.invert("depth")
    assert volume.tomo.plot.map("vs", depth=20).get_title() == "From Rayleigh and Love waves, 20 km"
    ray = rays_between([[51.3, 30, 51.3, 31]])
    times = volume.tomo.dispersion(PERIODS).tomo.predict(ray)
    own = maps.velocity.sel(wave="rayleigh", longitude=51, latitude=30)
    np.testing.assert_allclose(times[0], 111.195 / own, rtol=0.01)
