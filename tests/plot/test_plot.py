import socket

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection, QuadMesh

import geotomo as gt
from tests.builders import rays_between


@pytest.fixture(autouse=True)
def _offline(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("a figure tried to reach the network")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)


def drawn(ax, kind):
    ax.figure.canvas.draw()
    return [artist for artist in ax.collections if isinstance(artist, kind)]


def test_a_map_has_units_grey_cells_and_warm_slow_colours(model):
    ax = model.tomo.plot.map("velocity", period="10 s", min_rays=10)
    mesh = drawn(ax, QuadMesh)[-1]
    assert mesh.colorbar.ax.get_ylabel() == "Velocity (km/s)"
    np.testing.assert_array_equal(mesh.get_array().mask, model.ray_count.sel(period=10) < 10)
    slow, fast = mesh.to_rgba(np.array([2.8, 3.2]))
    assert slow[0] > slow[2]
    assert fast[2] > fast[0]
    assert ax.get_title() == "Rayleigh phase velocity, 10 s"


@pytest.mark.parametrize(
    ("region", "projection"),
    [
        ("global", ccrs.Robinson),
        ((0, 360, -90, 90), ccrs.Robinson),
        ((170, -170, -25, -10), ccrs.Mercator),
        ((-125, -65, 24, 50), ccrs.AlbersEqualArea),
        ((-180, 180, -90, -60), ccrs.SouthPolarStereo),
        ((121.3, 121.6, 25, 25.3), ccrs.Mercator),
    ],
)
def test_projection_and_coasts_fit_the_region(region, projection):
    spacing = 5 if region == "global" else (region[3] - region[2]) / 30
    truth = gt.synthetic.checkerboard(gt.grid(region, spacing), 5 * spacing)
    ax = truth.tomo.plot.map()
    assert isinstance(ax.projection, projection)
    assert ax.get_title() == "Synthetic"
    coast = np.concatenate([path.vertices for path in drawn(ax, LineCollection)[0].get_paths()])
    assert sum(ax.viewLim.contains(x, y) for x, y in coast[:20_000]) > 3


def test_maps_take_the_place_of_plain_axes(model):
    figure, axes = plt.subplots(1, 2)
    ax = model.where(model.ray_count > 5).tomo.plot.map("velocity_std", period=20, ax=axes[1])
    assert ax.figure is figure
    assert ax.get_subplotspec().colspan == range(1, 2)
    assert [ax.get_title()[-4:] for ax in model.tomo.plot.maps()] == ["10 s", "20 s"]


def test_coverage_draws_the_rays_of_one_period(picks):
    ax = picks.tomo.plot.coverage(period=20)
    assert len(drawn(ax, LineCollection)[-1].get_paths()) == picks.velocity.sel(period=20).count()


def test_rays_do_not_streak_across_a_global_map():
    ax = rays_between([(170, 10, -150, 20), (0, 0, 120, 30), (-120, 0, 10, 5)]).tomo.plot.coverage()
    steps = [np.diff(path.vertices[:, 0]) for path in drawn(ax, LineCollection)[-1].get_paths()]
    assert np.nanmax(np.abs(np.concatenate(steps))) < 1e6


def test_curves_show_the_data(picks, model):
    counts = picks.tomo.plot.paths_per_period().lines[0].get_ydata()
    np.testing.assert_array_equal(counts, picks.velocity.count("ray"))
    median = picks.tomo.plot.dispersion().lines[-1].get_ydata()
    np.testing.assert_allclose(median, picks.velocity.median("ray"))
    assert sum(bar.get_height() for bar in model.tomo.plot.residuals().patches) == counts.sum()
    assert "(km)" in model.tomo.plot.residuals(against="distance").get_xlabel()
    held_out = model.tomo.plot.tradeoff(period=10).lines[1].get_ydata()
    np.testing.assert_array_equal(held_out, model.tradeoff_held_out.sel(period=10).dropna("trial"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "choose a period with period=, one of 10, 20"),
        ({"period": 15}, "no period 15, only 10, 20"),
        ({"period": 10, "variable": "velocty"}, "did you mean 'velocity'"),
        ({"period": 10, "variable": "noise"}, "does not lie on the grid"),
    ],
)
def test_bad_requests(model, arguments, message):
    with pytest.raises(gt.GeotomoError, match=message):
        model.tomo.plot.map(**arguments)


def test_a_velocity_anomaly_is_mapped(model):
    (model - model.mean(["latitude", "longitude"])).tomo.plot.map("velocity", period=10)


def test_surface_wave_paths_are_drawn(picks, model):
    paths = picks.isel(ray=slice(6)).tomo.ray_paths(model)
    for selection, count in (({}, 12), ({"period": 10}, 6)):
        drawn = paths.tomo.plot.rays(**selection).collections
        assert count in [len(one.get_segments()) for one in drawn if hasattr(one, "get_segments")]


def test_a_sheet_of_a_volume_shows_where_most_rays_run():
    volume = gt.grid((40, 60, 30, 40), 0.25).assign_coords(depth=[0.0, 10.0])
    near = (abs(volume.longitude - 50) < 1) & (abs(volume.latitude - 35) < 1)
    rays = (200 * near + 6 * (volume.latitude == 35.125)).expand_dims(depth=volume.depth)
    volume = volume.assign(ray_count=rays, s_ray_count=rays, dvp=0.01 * rays)
    cut, whole = (volume.tomo.plot.maps(min_rays=least)[0] for least in (None, 0))
    west, east, *_ = cut.get_extent(ccrs.PlateCarree())
    assert 47 < west < 49 < 51 < east < 53
    assert whole.get_extent(ccrs.PlateCarree())[0] <= 40
