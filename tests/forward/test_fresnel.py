import dask
import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from tests.builders import RADIUS, end_points, network, rms

DEGREE = RADIUS * np.pi / 180


def picks_along(ends, periods, **extra):
    ends = np.atleast_2d(ends)
    velocity = np.full((len(ends), len(periods)), 4.0)
    return gt.dispersion_picks(**end_points(ends), velocity=velocity, periods=periods, **extra)


def test_the_zone_has_the_stated_width():
    grid = gt.grid((-1, 11, -3, 3), 0.05)
    kernel = picks_along((0, 0, 10, 0), [10, 40]).tomo.kernel(grid=grid, fresnel=True)
    dense = kernel.tomo.kernel_array().isel(ray=0).sel(longitude=slice(1, 9)).compute()
    np.testing.assert_allclose(dense.sum("latitude"), 0.05 * DEGREE, rtol=1e-3)
    spread = np.sqrt(
        (dense * (dense.latitude * DEGREE) ** 2).sum("latitude") / dense.sum("latitude")
    )
    along, length = dense.longitude * DEGREE, 10 * DEGREE
    half_width = np.sqrt(4 * dense.period * along * (length - along) / length)
    np.testing.assert_allclose(spread, half_width / np.sqrt(3), rtol=0.015)  # of a uniform strip


@pytest.mark.parametrize("basis", ["cells", "nodes"])
def test_it_tends_to_the_thin_ray(basis):
    picks = picks_along(network(6), [10, 0.1, 1e-3, 1e-5])
    wide = picks.tomo.kernel(spacing=0.5, fresnel=True, basis=basis)
    thin = picks.tomo.kernel(grid=wide, basis=basis).tomo.matrix()
    gaps = [
        abs(wide.sel(period=T).tomo.matrix() - thin).sum() / thin.sum()
        for T in (10, 0.1, 1e-3, 1e-5)
    ]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 0.1
    assert gaps[-1] < 1e-3


@pytest.mark.parametrize("basis", ["cells", "nodes"])
@pytest.mark.parametrize("major", [False, True])
def test_rows_sum_to_distance_anywhere(basis, major):
    ends = [
        (10, 80, -170, 85),
        (170, 0, -170, 5),
        (0, 90, 40, -30),
        *network(5, (-180, 180, -89, 89)),
    ]
    kernel = picks_along(ends, [50, 200], major_arc=major).tomo.kernel(
        spacing=4, fresnel=True, basis=basis
    )
    np.testing.assert_allclose(kernel.kernel_weight.sum("slot") / kernel.distance, 1, rtol=1e-9)


def test_it_is_lazy_and_survives_selection_and_storage(picks, tmp_path):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        kernel = picks.tomo.kernel(spacing=0.5, fresnel=True, chunks=100)
    assert kernel.kernel_weight.dims == ("ray", "period", "slot")
    assert kernel.kernel_weight.chunks[:2] == ((100, 100, 31), (1, 1))
    with pytest.raises(gt.GeotomoError, match="select one first"):
        kernel.tomo.matrix()
    joined = gt.concat([kernel.isel(ray=slice(70)), kernel.isel(ray=slice(70, None))])
    joined.tomo.save(tmp_path / "a.zarr")
    again = gt.open(tmp_path / "a.zarr").sel(period=20).tomo.matrix()
    assert (again != kernel.sel(period=20).tomo.matrix()).nnz == 0
    xr.testing.assert_equal(kernel.tomo.fields(), picks)
    with pytest.raises(gt.GeotomoError, match="periods were changed"):
        kernel.assign_coords(period=[5, 9]).tomo.invert()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tikhonov", "yanovskaya"])
def test_both_methods_gain_from_it_when_waves_have_width(method):
    truth = gt.synthetic.checkerboard(
        gt.grid((46, 60, 27, 38), 0.1), 1.5, smooth=True, background=4
    )
    picks = picks_along(network(30), [60]).tomo.simulate(truth, noise="0.02 s", fresnel=True)
    wide, thin = (
        picks.tomo.kernel(spacing=0.4, fresnel=fresnel).tomo.invert(method, uncertainty=False)
        for fresnel in (True, False)
    )
    assert wide.tomo.compare(truth).model_error < 0.7 * thin.tomo.compare(truth).model_error
    # The map remembers its zones, so it predicts what it fitted.
    fitted = picks.distance / picks.velocity - wide.residual
    as_thin = wide.tomo.predict(picks, fresnel=False)
    assert rms(fitted - wide.tomo.predict(picks)) < 0.1 * rms(fitted - as_thin)


@pytest.mark.parametrize("places", [([0], [1]), (0, 1)])
def test_kernels_split_by_period_are_joined_again(picks, places):
    whole = picks.tomo.kernel(spacing=0.5, fresnel=True)
    joined = gt.concat([whole.isel(period=place) for place in places])
    found, expected = (one.tomo.invert(regularisation=100.0) for one in (joined, whole))
    np.testing.assert_allclose(found.velocity, expected.velocity, rtol=1e-6)
