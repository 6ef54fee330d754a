import dask
import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from tests.builders import RADIUS, end_points, network, rays_between, rms

GRADIENT = 0.002


def mercator(latitude):
    return RADIUS * np.arctanh(np.sin(np.radians(latitude))) - 6000


def speed(latitude):
    """A constant gradient on Mercator's map, where times have a closed form."""
    return (6 + GRADIENT * mercator(latitude)) * np.cos(np.radians(latitude))


def exact(lon1, lat1, lon2, lat2):
    apart = (RADIUS * np.radians(lon2 - lon1)) ** 2 + (mercator(lat2) - mercator(lat1)) ** 2
    speeds = (6 + GRADIENT * mercator(lat1)) * (6 + GRADIENT * mercator(lat2))
    return np.arccosh(1 + GRADIENT**2 * apart / (2 * speeds)) / GRADIENT


def gradient_map(spacing):
    grid = gt.grid((170, 200, 40, 62), spacing)
    velocity = (speed(grid.latitude) + 0 * grid.longitude).drop_attrs(deep=False)
    return grid.assign(velocity=velocity).assign_coords(basis="nodes")


MAP = gradient_map(0.25)
ENDS = network(8, (173, 197, 42, 52))


def test_times_converge_at_second_order_from_between_nodes():
    errors = []
    for model in (gradient_map(0.5), MAP):
        error = model.tomo.times_from((-178.33, 45.41)) - exact(
            181.67, 45.41, model.longitude, model.latitude
        )
        errors.append(rms(error.sel(latitude=slice(41, 55))))
    assert errors[1] < 0.025  # of some 250 s
    assert errors[1] < 0.4 * errors[0]


def test_a_uniform_globe_gives_great_circles_across_the_antimeridian():
    grid = gt.grid("global", 2)
    model = grid.assign(velocity=(4 + 0 * grid.latitude * grid.longitude).drop_attrs(deep=False))
    rays = rays_between(
        [(171.3, 10.2, -121, 35), (171.3, 10.2, 61, -41), (171.3, 10.2, 100, 10)],
        major_arc=[0, 0, 1],
    )
    assert model.tomo.times_from((171.3, 10.2)).sel(longitude=-121, latitude=35) == pytest.approx(
        rays.distance[0].item() / 4, rel=1e-5
    )
    with pytest.warns(gt.GeotomoWarning, match="1 rays are major arcs"):
        np.testing.assert_allclose(
            model.tomo.predict(rays, through=model), rays.distance / 4, rtol=1e-5
        )
    assert rays.tomo.ray_paths(model).ray_status.values.tolist() == [1, 1, 4]


def test_bent_times_and_paths():
    rays = rays_between(ENDS)
    np.testing.assert_allclose(MAP.tomo.predict(rays, through=MAP), exact(*ENDS.T), rtol=5e-5)
    assert (MAP.tomo.predict(rays) / exact(*ENDS.T)).max() > 1.002
    paths = rays.tomo.ray_paths(MAP)
    for ends, longitude, latitude in zip(
        ENDS, paths.path_longitude.values, paths.path_latitude.values, strict=True
    ):
        longitude, latitude = longitude[np.isfinite(latitude)], latitude[np.isfinite(latitude)]
        np.testing.assert_allclose([longitude[0], latitude[0], longitude[-1], latitude[-1]], ends)
        # Every point of the true ray splits its time exactly.
        through = exact(*ends[:2], longitude, latitude) + exact(longitude, latitude, *ends[2:])
        np.testing.assert_allclose(through, exact(*ends), rtol=2e-5)


def test_a_ray_that_would_leave_the_map_says_so():
    cut = MAP.sel(latitude=slice(40, 51))
    assert (
        rays_between([(172, 50, 198, 50), (172, 42, 175, 42)])
        .isel(ray=[1])
        .tomo.ray_paths(cut)
        .ray_status
        == 1
    )
    assert rays_between([(172, 49.5, 198, 49.5)]).tomo.ray_paths(cut).ray_status == 2


def test_bent_kernels_are_lazy_and_group_times_follow_phase_rays(tmp_path):
    picks = gt.dispersion_picks(
        **end_points(ENDS), velocity=np.full((28, 2), 3.0), periods=[10, 20], velocity_type="group"
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        kernel = picks.tomo.kernel(through=MAP, basis="nodes", chunks=10)
    kernel.tomo.save(tmp_path / "a.zarr")
    matrix = gt.open(tmp_path / "a.zarr").sel(period=20).tomo.matrix()
    np.testing.assert_allclose(
        matrix @ (1 / MAP.velocity.values.ravel()), exact(*ENDS.T), rtol=5e-5
    )
    assert (kernel.ray_status == 1).all()

    group = MAP.assign(velocity=xr.full_like(MAP.velocity, 3.0)).assign_coords(
        velocity_type="group"
    )
    simulated = picks.tomo.simulate(group, through=MAP.assign_coords(velocity_type="phase"))
    np.testing.assert_allclose(
        simulated.distance / simulated.velocity[:, 1], matrix.sum(axis=1) / 3
    )
    assert simulated.velocity.min() < 2.99
    model = kernel.assign(velocity=simulated.velocity).tomo.invert(
        regularisation=1e5, uncertainty=False
    )
    np.testing.assert_allclose(model.velocity, 3, rtol=2e-3)
    with pytest.raises(gt.GeotomoError, match="give the phase map"):
        model.tomo.predict(picks)
    with pytest.raises(gt.GeotomoError, match="through= the phase map"):
        picks.tomo.invert(bend=1)


@pytest.mark.slow
def test_tikhonov_gains_from_bending_in_strong_contrasts():
    truth = gt.synthetic.checkerboard(
        gt.grid((49, 57, 29, 36), 0.05), 2, 0.25, smooth=True
    ).assign_coords(period=5.0)
    picks = (
        rays_between(network(32))
        .tomo.simulate(truth, noise="0.1 s", through=truth)
        .tomo.kernel(spacing=0.2, basis="nodes")
    )
    options = {"regularisation": "cross-validation", "uncertainty": False}
    straight, bent = (picks.tomo.invert(bend=bend, **options) for bend in (0, 4))
    assert bent.tomo.compare(truth).model_error < 0.6 * straight.tomo.compare(truth).model_error
    assert rms(picks.distance / picks.velocity - bent.tomo.predict(picks)) < 0.25
