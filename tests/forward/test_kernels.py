import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import geotomo as gt
from geotomo.geometry import Arcs
from geotomo.geometry.fitting import region_of
from tests.builders import RADIUS, network, rays_between, sample_path, smooth_earth, times_through

DEGREE = RADIUS * np.pi / 180
GLOBE = gt.grid("global", 10)


def lengths(ends, grid, basis="cells", major=False):
    rays = rays_between(ends, major_arc=major).tomo.kernel(grid=grid, basis=basis)
    return rays.tomo.kernel_array().compute()


def sampled_lengths(ends, major, count=200_000):
    longitude, latitude, length = sample_path(ends, count, major)
    edges = np.arange(-90, 91, 10), np.arange(-180, 181, 10)
    return np.histogram2d(latitude, longitude, edges)[0] * length / count


@pytest.mark.parametrize("major", [False, True])
@pytest.mark.parametrize(
    "ends",
    [
        (3, 4, 47, 38),
        (171, -12, -163, 25),  # across the antimeridian
        (15, 72, -165, 64),  # over the north pole
        (-125, -61, 55, -77),  # over the south pole
        (15, 72, -165.001, 64),  # a hair past it
        (33, 90, 104, 12),  # from the pole
        (104, 12, -7, -90),  # to the pole
        (-62, 58.9, 63, 58.9),  # bulging through three rows
        (1, 1, -178, -2.5),  # nearly antipodal
    ],
)
def test_lengths_match_dense_sampling(ends, major):
    exact = lengths(ends, GLOBE, major=major).values[0]
    np.testing.assert_allclose(exact, sampled_lengths(ends, major), atol=0.5)


@pytest.mark.parametrize("major", [False, True])
def test_random_global_rays_match_dense_sampling(major):
    ends = np.random.default_rng(0).uniform([-180, -90] * 2, [180, 90] * 2, (40, 4))
    for exact, row in zip(lengths(ends, GLOBE, major=major).values, ends, strict=True):
        np.testing.assert_allclose(exact, sampled_lengths(row, major, 40_000), atol=2.1)


@pytest.mark.parametrize("basis", ["cells", "nodes"])
@pytest.mark.parametrize("major", [False, True])
def test_rows_sum_to_distance_on_every_edge_and_corner(basis, major):
    longitude, latitude = np.meshgrid([-180, -90, -5, 0, 10, 175], [-90, -45, 0, 5, 80, 90])
    places = np.stack([longitude.ravel(), latitude.ravel()], axis=1)
    ends = np.array([[*a, *b] for a in places for b in places])
    arcs = gt.geometry.Arcs(*ends.T, np.full(len(ends), major))
    rays = rays_between(ends[~arcs.undefined], major_arc=major)
    kernel = rays.tomo.kernel(grid=GLOBE, basis=basis)
    np.testing.assert_allclose(kernel.kernel_weight.sum("slot"), rays.distance, rtol=1e-11)
    assert (kernel.kernel_weight >= 0).all()
    # Degenerate rays must also be in the right place: integrate a smooth field along them.
    x = np.cos(np.radians(GLOBE.latitude)) * np.cos(np.radians(GLOBE.longitude + 40))
    field = (x + np.sin(np.radians(GLOBE.latitude))).values.ravel()
    moving = rays.distance.values > 0
    points = arcs[~arcs.undefined].points((np.arange(200) + 0.5) / 200)
    expected = (points @ [np.cos(np.radians(40)), -np.sin(np.radians(40)), 1]).mean(axis=1)
    found = (kernel.tomo.matrix() @ field)[moving] / rays.distance.values[moving]
    np.testing.assert_allclose(found, expected[moving], atol=0.125 if basis == "cells" else 0.05)


@pytest.mark.parametrize("ends", [(0, 0, 4, 0), (2, -2, 2, 2), (0, -2, 0, 2), (4, 2, 4, -2)])
def test_a_ray_along_an_edge_is_counted_once(ends):
    found = lengths(ends, gt.grid((0, 4, -2, 2), 1)).values
    np.testing.assert_allclose(found[found > 0], [DEGREE] * 4, rtol=1e-9)


def test_a_hundred_metre_array():
    ends = network(8, (8.0, 8.001, 47.0, 47.001))
    kernel = rays_between(ends).tomo.kernel(spacing="10 m")
    assert kernel.sizes["latitude"] < 20
    longitude, latitude, length = sample_path(ends[3], 100_000)
    cells = gt.schema.grid_of(kernel)
    sampled = np.histogram2d(latitude, longitude, [cells.latitude_edges, cells.longitude_edges])[0]
    np.testing.assert_allclose(kernel.tomo.kernel_array()[3], sampled * length / 1e5, atol=1e-5)


def test_nodes_integrate_the_bilinear_interpolant():
    grid, ends = gt.grid((49, 57, 29, 36), 0.5), network(8)
    slowness = np.random.default_rng(0).uniform(0.2, 0.4, (14, 16))
    between = RegularGridInterpolator((grid.latitude.values, grid.longitude.values), slowness)
    expected = times_through(ends, lambda lon, lat: 1 / between((lat, lon)), 20_000)
    matrix = rays_between(ends).tomo.kernel(grid=grid, basis="nodes").tomo.matrix()
    np.testing.assert_allclose(matrix @ slowness.ravel(), expected, rtol=1e-6)


def test_nodes_interpolate_across_the_antimeridian():
    row = lengths((175, 0, -175, 0), gt.grid("global", 10), "nodes").sum("latitude")[0]
    np.testing.assert_allclose(row.sel(longitude=[175, -175]), 5 * DEGREE)


@given(
    west=st.floats(-180, 180),
    south=st.floats(-89, 60),
    size=st.floats(0.001, 29),
    basis=st.sampled_from(["cells", "nodes"]),
)
def test_a_fitted_grid_holds_its_rays(west, south, size, basis):
    rays = rays_between(network(6, (west, west + 3 * size, south, south + size)))
    kernel = rays.tomo.kernel(basis=basis)
    assert kernel.sizes["latitude"] * kernel.sizes["longitude"] < 20_000
    again = rays.tomo.kernel(grid=kernel, basis=basis)
    np.testing.assert_allclose(again.tomo.matrix().sum(axis=1), rays.distance, rtol=1e-9)


def test_a_grid_across_the_antimeridian_stays_regional():
    kernel = rays_between([(175, -20, -175, -15), (-178, -22, 178, -18)]).tomo.kernel(spacing=1)
    assert kernel.longitude.values[[0, -1]].tolist() == [173.5, 186.5]


def test_building_is_lazy_and_chunking_changes_nothing(picks):
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        chunked = picks.tomo.kernel(spacing=0.5, chunks=50)
        assert chunked.tomo.kernel_array().chunks
    assert chunked.kernel_weight.chunks[0][:2] == (50, 50)
    assert (chunked.tomo.matrix() != picks.tomo.kernel(spacing=0.5).tomo.matrix()).nnz == 0


def test_a_ray_that_only_bulges_out_of_the_grid_is_named():
    rays = rays_between([(1, 50, 20, 50), (0, 59.9, 40, 59.9)], source=["A", "B"], receiver="C")
    with pytest.raises(gt.GeotomoError, match=r"^ray 1 \(B to C\) leaves the grid"):
        rays.tomo.kernel(grid=gt.grid((0, 40, 40, 60), 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 1e-5}, "GB for each map"),
        ({"spacing": -1}, "spacing must be one positive"),
        ({"spacing": "3 s"}, "spacing is in 's'"),
        ({"spacing": 100}, "for a length write '100 km'"),
        ({"spacing": 1, "grid": GLOBE}, "not both"),
        ({"basis": "node"}, "did you mean 'nodes'"),
        ({"grid": GLOBE.isel(longitude=[0, 1, 5])}, "not evenly spaced"),
        ({"grid": (0, 1, 0, 1)}, "a grid is a dataset"),
    ],
)
def test_bad_options(picks, options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        picks.tomo.kernel(**options)


@pytest.fixture(scope="module")
def fine_map():
    grid = gt.grid((49, 57, 29, 36), 0.05)
    return grid.assign(velocity=smooth_earth(grid.longitude, grid.latitude).drop_attrs())


def test_predict_matches_quadrature_however_the_map_is_laid_out(fine_map):
    ends = network(10)
    rays, expected = rays_between(ends), times_through(ends, smooth_earth)
    flipped = fine_map.isel(latitude=slice(None, None, -1)).transpose()
    shifted = fine_map.assign_coords(longitude=fine_map.longitude - 360)
    for variant in (fine_map, flipped, shifted, fine_map.assign_coords(basis="nodes")):
        times = variant.tomo.predict(rays)
        np.testing.assert_allclose(times, expected, rtol=3e-4)
    assert times.attrs["units"] == "s"


def test_predict_gives_nan_only_through_masked_cells(fine_map):
    rays = rays_between([(50, 30, 51, 31), (50, 30, 55, 31)])
    with pytest.warns(gt.GeotomoWarning, match="1 of 2 times get NaN.*masked cells"):
        times = fine_map.where(fine_map.longitude < 53).tomo.predict(rays)
    assert np.isnan(times.values).tolist() == [False, True]


def test_predict_outside_the_map(fine_map):
    uniform = fine_map.assign(velocity=xr.full_like(fine_map.velocity, 4))
    rays = rays_between([(50, 30, 51, 31), (50, 30, 70, 10)])
    with pytest.raises(gt.GeotomoError, match=r"ray 1 .* outside='nan'"):
        uniform.tomo.predict(rays)
    assert np.isnan(uniform.tomo.predict(rays, outside="nan").values).tolist() == [False, True]
    np.testing.assert_allclose(uniform.tomo.predict(rays, outside="extend"), rays.distance / 4)


def test_predict_refuses_another_period_or_wave(model, picks):
    with pytest.raises(gt.GeotomoError, match="no period 30, only 10, 20"):
        model.tomo.predict(picks.assign_coords(period=[10, 30]))
    with pytest.raises(gt.GeotomoError, match="no wave love"):
        model.tomo.predict(picks.assign_coords(wave="love"))


@pytest.mark.parametrize(
    ("longitudes", "expected"),
    [
        ([(10, 20), (100, 120)], (10, 120)),
        ([(-89, -80), (80, 89)], (-89, 89)),
        ([(-100, -95), (95, 100)], (95, 265)),
        ([(170, -170), (175, 178)], (170, 190)),
    ],
)
def test_the_region_leaves_out_the_widest_gap(longitudes, expected):
    west, east = np.array(longitudes, float).T
    arcs = Arcs(west, np.zeros(2), east, np.zeros(2), np.zeros(2, bool))
    assert region_of(arcs)[:2] == pytest.approx(expected)
