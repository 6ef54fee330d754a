"""Body waves on the ellipsoid, against straight lines between pyproj's Earth-centred points."""

import numpy as np
import pytest
from pyproj import Transformer

import geotomo as gt
from geotomo.forward import BodyRays, Earth
from geotomo.geometry import Grid
from tests.body_builders import arrivals_between, cartesian, geometry, mislocation

UNIFORM = gt.model_1d(depth=[0, 100], vp=6.0, vs=6.0 / 1.75)
CENTRED = Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def chords(sources, receivers):
    ends = [np.array(CENTRED.transform(*(one * [1, 1, -1000]).T)) for one in (sources, receivers)]
    return np.linalg.norm(ends[0] - ends[1], axis=0) / 1000


@pytest.mark.parametrize("latitude", [0, -36, 70])
def test_times_are_those_of_true_chords(latitude):
    sources, receivers = geometry(40, 40, size=440, centre=(179.5, latitude))
    sources[:, 2] /= 5
    receivers[:, 2] /= 5
    rays = BodyRays(sources, receivers, np.zeros(40, int))
    exact = chords(sources, receivers) / 6
    earth = Earth.of(UNIFORM)
    np.testing.assert_allclose(earth.trace(rays).time, exact, rtol=1e-4)
    grid = Grid(np.arange(170.0, 190), latitude + np.arange(-3.0, 4))
    slower = earth.with_anomaly(grid, np.array([0.0, 50]), np.full((2, 2, 7, 20), 0.01))
    np.testing.assert_allclose(slower.trace(rays).time, 1.01 * exact, rtol=1e-4)
    on_sphere = np.linalg.norm(cartesian(sources) - cartesian(receivers), axis=1) / 6
    np.testing.assert_allclose(Earth.of(UNIFORM, False).trace(rays).time, on_sphere, rtol=1e-4)


def test_a_wide_network_locates_truly_only_on_the_ellipsoid():
    sources, receivers = geometry(8, 12, size=440)
    sources[:, 2] /= 5
    receivers[:, 2] /= 5
    picks = arrivals_between(sources, receivers)
    event, station, wave = np.indices((8, 12, 2)).reshape(3, -1)
    picks["travel_time"][:] = chords(sources[event], receivers[station]) / 6 * 1.75**wave
    assert mislocation(picks.tomo.locate(UNIFORM), sources).max() < 0.05
    assert np.median(mislocation(picks.tomo.locate(UNIFORM, ellipsoid=False), sources)) > 0.2


def test_a_result_without_the_mark_stays_on_the_sphere():
    older = UNIFORM.assign_coords(model_change=("iteration", [np.nan, 1.0]))
    assert not Earth.of(older).ellipsoid
    assert Earth.of(older.assign_coords(ellipsoid=True)).ellipsoid
