import numpy as np
import pytest
import xarray as xr
from scipy.sparse import csgraph, csr_array

import geotomo as gt
from geotomo.forward import BodyRays, Earth
from tests.body_builders import (
    KM,
    RADIUS,
    arrivals_between,
    cartesian,
    exact_times,
    geometry,
    gradient_model,
)

CRUST = gt.model_1d(depth=[0, 30, 30], vp=[6, 6, 8])


def along_equator(distance, depth=0.0, phase="P"):
    return gt.arrivals(
        source=np.arange(len(distance)), source_longitude=0, source_latitude=0, source_depth=depth,
        receiver_longitude=np.asarray(distance) / KM, receiver_latitude=0, receiver_depth=0,
        phase=phase, travel_time=1,
    )  # fmt: skip


def as_volume(model, region, change=1e-9):
    """The 1-D model with an anomaly too small to matter, so that rays are bent."""
    grid = gt.grid(region, (region[3] - region[2]) / 20, depths=np.arange(-5, 90, 5))
    return gt.synthetic.checkerboard(grid, region[3] - region[2], change, background=model)


@pytest.mark.parametrize("centre", [(52, 36), (180, -70)])
@pytest.mark.parametrize(("bent", "tolerance"), [(False, 5e-5), (True, 5e-4)])
def test_times_in_a_gradient_on_the_sphere(centre, bent, tolerance):
    arrivals = arrivals_between(*geometry(15, 8, size=150, centre=centre))
    region = (centre[0] - 3, centre[0] + 3, centre[1] - 1, centre[1] + 1)
    model = as_volume(gradient_model(), region) if bent else gradient_model()
    np.testing.assert_allclose(
        model.tomo.predict(arrivals, ellipsoid=False), arrivals.travel_time, rtol=tolerance
    )


@pytest.mark.parametrize("bent", [False, True])
def test_both_sides_of_the_crossover(bent):
    distance = np.array([20, 100, 150, 156, 162, 170, 300, 600])
    direct = 2 * RADIUS * np.sin(distance / RADIUS / 2) / 6
    # Fermat by brute force: down to the Moho, along a chord of the mantle, and up again.
    angle, below = np.linspace(0, 100, 4000)[:, None] / RADIUS, RADIUS - 30
    leg = np.sqrt(RADIUS**2 + below**2 - 2 * RADIUS * below * np.cos(angle))
    head = (2 * leg / 6 + 2 * below * np.abs(np.sin(distance / RADIUS / 2 - angle)) / 8).min(axis=0)
    assert (direct < head).tolist() == [True] * 4 + [False] * 4
    model = as_volume(CRUST, (-1, 7, -1, 1)) if bent else CRUST
    np.testing.assert_allclose(
        model.tomo.predict(along_equator(distance), ellipsoid=False),
        np.minimum(direct, head),
        rtol=3e-4,
    )


def test_an_anomaly_moves_the_crossover():
    grid = gt.grid((-1, 3, -1, 1), 0.1, depths=[-5, 20, 22, 60])
    slow = gt.synthetic.polygons(
        grid, [(-1, -1), (3, -1), (3, 1), (-1, 1)], -0.1, background=CRUST, depths=(-5, 20)
    )
    arrivals = along_equator([145])
    assert arrivals.tomo.ray_paths(CRUST).path_depth.max() < 1
    assert arrivals.tomo.ray_paths(slow).path_depth.max() > 29.8


def shortest_times(speed, step, start, reach=5):
    """Dijkstra's first arrivals on a 2-D grid of speeds, with long edges for many directions."""
    index, edges = np.arange(speed.size).reshape(speed.shape), []
    rows, columns = np.indices(speed.shape)
    for i, j in (
        (i, j) for i in range(reach + 1) for j in range(-reach, reach + 1) if np.gcd(i, j) == 1
    ):
        inside = (rows + i < len(speed)) & (columns + j >= 0) & (columns + j < speed.shape[1])
        r, c, t = rows[inside], columns[inside], (np.arange(10)[:, None] + 0.5) / 10
        slowness = np.mean(
            1 / speed[np.round(r + t * i).astype(int), np.round(c + t * j).astype(int)], axis=0
        )
        edges.append((step * np.hypot(i, j) * slowness, index[r, c], index[r + i, c + j]))
    time, first, second = map(np.concatenate, zip(*edges, strict=True))
    graph = csr_array((time, (first, second)), (speed.size,) * 2)
    return csgraph.dijkstra(graph, directed=False, indices=index[start]).reshape(speed.shape)


def test_a_strong_checkerboard_against_shortest_paths():
    x, z = np.arange(0, 50.01, 0.25), np.arange(0, 30.01, 0.25)
    speed = 5 * (1 + 0.3 * np.sin(np.pi * x / 10) * np.sin(np.pi * z / 10)[:, None])
    axes = {"depth": z[::2], "latitude": [-0.1, 0.1], "longitude": x[::2] / KM}
    model = xr.Dataset({"vp": (tuple(axes), np.repeat(speed[::2, None, ::2], 2, axis=1))}, axes)
    places = np.random.default_rng(0).integers([10, 50], [90, 190], (100, 2))
    sources = np.stack([x[places[:, 1]] / KM, np.zeros(100), z[places[:, 0]]], axis=1)
    rays = BodyRays(sources, np.tile([x[12] / KM, 0, z[20]], (100, 1)), np.zeros(100, int))
    errors = (
        Earth.of(model).trace(rays).time / shortest_times(speed, 0.25, (20, 12))[tuple(places.T)]
        - 1
    )
    assert np.mean(np.abs(errors) < 0.01) >= 0.95


def test_a_low_velocity_zone_leaves_no_shadow():
    depth, vp = [0, 8, 12, 20, 40, 41], [5, 6.2, 5.4, 6.3, 6.8, 8]
    x, z = np.arange(0, 80.01, 0.4), np.arange(0, 30.01, 0.4)
    expected = shortest_times(np.tile(np.interp(z, depth, vp)[:, None], len(x)), 0.4, (30, 0))[
        0, 10::10
    ]
    model = gt.model_1d(depth=depth, vp=vp)
    for variant in (model, as_volume(model, (-1, 2, -1, 1))):
        np.testing.assert_allclose(
            variant.tomo.predict(along_equator(x[10::10], z[30])), expected, rtol=0.008
        )


@pytest.mark.parametrize("amplitude", [0, 0.05])
def test_gradients_match_finite_differences(amplitude):
    sources, receivers = geometry(20, 20)
    grid = gt.grid((51, 53, 35, 37), 0.02, depths=np.arange(-4, 40, 2))
    earth = Earth.of(
        gt.synthetic.checkerboard(
            grid, 0.3, amplitude, smooth=True, height=20, background=gradient_model()
        )
    )
    wave = np.zeros(20, int)
    found = earth.trace(BodyRays(sources, receivers, wave)).gradient
    for axis, km in enumerate([KM * np.cos(np.radians(sources[:, 1:2])), KM, 1]):
        step = 0.2 * np.eye(3)[axis] / km
        ahead, behind = (
            earth.trace(BodyRays(sources + way * step, receivers, wave)).time for way in (1, -1)
        )
        np.testing.assert_allclose(
            found[:, axis], (ahead - behind) / 0.4, atol=0.006 if amplitude else 1e-4
        )


def test_paths_run_from_source_to_station_and_take_their_time():
    sources, receivers = geometry(3, 4)
    paths = (
        arrivals_between(sources, receivers)
        .sel(ray=slice(None, None, 2))
        .tomo.ray_paths(gradient_model())
    )
    points = np.stack([paths.path_longitude, paths.path_latitude, paths.path_depth], axis=-1)
    np.testing.assert_allclose(points[:, 0], np.repeat(sources, 4, axis=0), atol=1e-9)
    np.testing.assert_allclose(points[:, -1], np.tile(receivers, (3, 1)), atol=1e-9)
    np.testing.assert_allclose(
        exact_times(points[:, :-1], points[:, 1:]).sum(axis=1), paths.path_time, rtol=1e-4
    )


def test_kernels_of_arrivals(tmp_path):
    sources, receivers = geometry(5, 4)
    arrivals = arrivals_between(sources, receivers)
    uniform = gt.model_1d(depth=[0], vp=[6]).assign_coords(ellipsoid=False)
    kernel = arrivals.tomo.kernel(through=uniform, spacing="4 km", chunks=16)
    ends = (
        np.repeat(cartesian(sources), 8, axis=0),
        np.tile(np.repeat(cartesian(receivers), 2, axis=0), (5, 1)),
    )
    np.testing.assert_allclose(
        kernel.tomo.matrix().sum(axis=1), np.linalg.norm(ends[0] - ends[1], axis=1), rtol=1e-4
    )
    dense = kernel.tomo.kernel_array()
    middle = (dense * dense.depth).sum(["depth", "latitude", "longitude"]) / kernel.path_length
    np.testing.assert_allclose(
        middle, (arrivals.source_depth + arrivals.receiver_depth) / 2, atol=0.06
    )
    kernel.tomo.save(tmp_path / "a.zarr")
    assert (
        gt.open(tmp_path / "a.zarr").isel(ray=[7, 3]).tomo.matrix() != kernel.tomo.matrix()[[7, 3]]
    ).nnz == 0
    with pytest.raises(gt.GeotomoError, match="build it again"):
        kernel.assign_coords(source_depth=kernel.source_depth + 1).tomo.matrix()


def test_a_moho_map_delays_pn_where_the_crust_is_thick():
    grid = gt.grid((-1, 4, -1, 1), 0.25)
    thick = grid.assign(moho_depth=(("latitude", "longitude"), np.full((8, 20), 40.0)))
    expected = gt.model_1d(depth=[0, 40, 40], vp=[6, 6, 8]).tomo.predict(along_equator([300]))
    assert CRUST.tomo.with_moho(thick).tomo.predict(along_equator([300])) == pytest.approx(
        expected.item(), abs=0.2
    )
    assert expected - CRUST.tomo.predict(along_equator([300])) > 2


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"depth": [10, 0], "vp": [5, 6]}, "must not decrease"),
        ({"depth": [0, 10], "vp": [5, 6], "vs": [3, 7]}, "at depth 10 .* Vs is not below Vp"),
        ({"depth": [0, 10], "vp": [5000, 6000]}, "m/s"),
        ({"depth": [0, 10], "vp": [5, 6, 7]}, "3 values for 2 depths"),
    ],
)
def test_bad_models(columns, message):
    with pytest.raises(gt.GeotomoError, match=message):
        gt.model_1d(**columns)
