"""Azimuthal anisotropy, against times that are summed along geodesics by pyproj."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import geotomo as gt
from geotomo.forward.azimuths import entry_azimuths
from geotomo.geometry import Arcs
from geotomo.schema import arcs_of, grid_of
from tests.builders import RADIUS, end_points, network, rms, smooth_earth

SPHERE, WGS84 = pyproj.Geod(a=1000 * RADIUS, f=0), pyproj.Geod(ellps="WGS84")
ENDS = network(36)


def picks_through(speed, ends=ENDS, noise=0.2, earth=SPHERE):
    """`speed` takes longitude, latitude and the azimuth in radians."""
    azimuth, _, metres = earth.inv(*ends.T)
    along = metres[:, None] * (np.arange(60) + 0.5) / 60
    start = (np.broadcast_to(one[:, None], along.shape) for one in (*ends.T[:2], azimuth))
    longitude, latitude, back = earth.fwd(*start, along)
    time = metres / 1000 * np.mean(1 / speed(longitude, latitude, np.radians(back + 180)), axis=1)
    time += np.random.default_rng(0).normal(0, noise, len(time))
    return gt.dispersion_picks(**end_points(ends), travel_time=time, period=20)


def two_psi(longitude, latitude, azimuth):
    return smooth_earth(longitude, latitude) * (1 + 0.02 * np.cos(2 * (azimuth - np.radians(30))))


@pytest.mark.slow
@pytest.mark.parametrize("rays", ["straight", "fresnel", "bent"])
def test_amplitude_and_fast_azimuth_come_back_and_are_predicted(rays):
    picks = picks_through(two_psi).tomo.kernel(spacing=0.5, fresnel=rays == "fresnel")
    if rays == "bent":
        guide = picks.tomo.invert(regularisation=1e5, uncertainty=False)
        picks = picks.tomo.kernel(through=guide)
    model = picks.tomo.invert(azimuthal=True, ellipsoid=False)
    inner = model.tomo.fields().where(model.azimuthal_significant & (model.ray_count >= 20))
    assert inner.velocity.count() > 40
    assert inner.azimuthal_amplitude.median() == pytest.approx(2, abs=0.25)
    assert rms(inner.fast_azimuth - 30) < 6
    # The times are those of thin rays, which Fresnel zones do not quite fit.
    most = 2 if rays == "fresnel" else 1.5
    assert rms((inner.fast_azimuth - 30) / inner.fast_azimuth_std) < most
    assert rms((inner.azimuthal_amplitude - 2) / inner.azimuthal_amplitude_std) < 1.5
    predicted = model.tomo.predict(picks, through=guide if rays == "bent" else None)
    np.testing.assert_allclose(
        picks.distance / picks.velocity - predicted, model.residual, atol=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*no map predicts better")
def test_four_psi_terms_on_request():
    picks = picks_through(lambda x, y, azimuth: 3 + 0.045 * np.cos(4 * (azimuth - np.radians(20))))
    model = picks.tomo.invert(spacing=0.6, azimuthal=4)
    inner = model.tomo.fields().where(model.ray_count >= 20)
    assert inner.azimuthal_amplitude_4psi.median() == pytest.approx(1.5, abs=0.15)
    assert inner.fast_azimuth_4psi.median() == pytest.approx(20, abs=2)
    assert not model.azimuthal_significant.any()
    residual = picks.distance / picks.velocity - model.tomo.predict(picks)
    np.testing.assert_allclose(residual, model.residual, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*no map predicts better")
@pytest.mark.parametrize(
    ("speed", "earth", "noise"),
    [
        (lambda x, y, _: smooth_earth(x, y), SPHERE, 0.2),
        (lambda x, y, _: 3 + 0 * x, WGS84, 0.02),
        (lambda x, y, _: 3 + 0 * x, WGS84, 0),
        (lambda x, y, _: 3 + 0 * x, SPHERE, 0.02),
    ],
)
def test_isotropic_data_give_no_significant_anisotropy(speed, earth, noise):
    picks = picks_through(speed, network(36, (50, 56, 3, 8)), noise, earth)
    model = picks.tomo.invert(spacing=0.5, azimuthal=True)
    assert not model.azimuthal_significant.any()
    if noise < 0.1:
        assert model.azimuthal_amplitude.max() < 0.05
        assert model.ellipsoid_share.item() == pytest.approx(float(earth is WGS84), abs=0.1)


def test_parallel_rays_resolve_no_anisotropy():
    generator = np.random.default_rng(0)
    west, east = (generator.uniform((x, 30), (x + 0.5, 31.5), (12, 2)) for x in (50, 56))
    ends = np.array([[*one, *other] for one in west for other in east])
    options = {"regularisation": 1e4, "azimuthal_regularisation": 1e6, "spacing": 0.5}
    model = picks_through(two_psi, ends).tomo.invert(azimuthal=True, **options)
    assert model.azimuthal_coverage.max() < 0.2
    assert not model.azimuthal_significant.any()


def test_the_azimuth_is_the_rays_own_in_each_cell():
    rays = gt.rays(**end_points([[0, 50, 120, 55]])).tomo.kernel(spacing=0.5)
    kernel, grid = rays.tomo.matrix(), grid_of(rays)
    row, column = np.divmod(kernel.indices, grid.shape[1])
    far = np.ones(len(row))
    expected, _, metres = SPHERE.inv(
        grid.longitude[column], grid.latitude[row], 120 * far, 55 * far
    )
    found = np.degrees(entry_azimuths(kernel, arcs_of(rays), grid, False))
    assert np.ptp(expected) > 90
    assert abs((found - expected + 90) % 180 - 90)[metres > 2e6].max() < 1


def test_a_bent_rays_course_is_read_from_its_cells():
    longitude = np.linspace(0, 10, 201)
    latitude = np.sin(np.pi * longitude / 10) + 0.3 * np.sin(np.pi * longitude / 5)
    steps = np.column_stack([longitude[:-1], latitude[:-1], longitude[1:], latitude[1:]])
    pieces = gt.rays(**end_points(steps)).tomo.kernel(spacing=0.25)
    grid, matrix = grid_of(pieces), pieces.tomo.matrix()
    kernel = type(matrix)(matrix.sum(axis=0)[None])
    whole = Arcs(*np.array([[0.0], [0], [10], [0]]), np.zeros(1, bool))
    x = grid.longitude[kernel.indices % grid.shape[1]]
    expected = 90 - np.degrees(np.arctan(np.interp(x, longitude, np.gradient(latitude, longitude))))
    assert rms(expected - 90) > 12
    assert rms(np.degrees(entry_azimuths(kernel, whole, grid, True)) % 180 - expected) < 3


def test_maps_of_several_periods_predict_each_with_its_own_terms(picks):
    model = picks.tomo.invert(spacing=0.7, azimuthal=True, uncertainty=False)
    whole = model.tomo.predict(picks)
    xr.testing.assert_allclose(model.tomo.predict(picks.sel(period=[20])), whole.sel(period=[20]))
    np.testing.assert_allclose(model.sel(period=20).tomo.predict(picks.sel(period=20)), whole[:, 1])
    np.testing.assert_allclose(picks.distance / picks.velocity - whole, model.residual, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"azimuthal": 3}, "azimuthal must be"),
        ({"ellipsoid": True}, "need azimuthal=True"),
        ({"station_terms": "yes"}, "station_terms must be"),
        ({"smoothing_length": -1}, "smoothing_length must be"),
        ({"smoothing_length": 5, "order": 2}, "needs order=1"),
    ],
)
def test_bad_options(picks, options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        picks.tomo.invert(**options)
