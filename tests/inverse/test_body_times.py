import numpy as np
import pytest

import geotomo as gt
from geotomo.forward import Earth
from geotomo.inverse import Anomalies, Block, BodyTimes, Events, ModelSpace
from geotomo.location import Noise, Picks, Surface
from geotomo.testing import check_jacobian
from geotomo_lotos.layered import Layers
from tests.body_builders import arrivals_between, geometry, gradient_model

PICKS = Picks.of(arrivals_between(*geometry(8, 6)))
SURFACE = Surface(PICKS.receiver)
NOISE = Noise(np.array([0.05, 0.1]), np.array([9.0, 9.0]))
HYPOCENTRES = np.column_stack([PICKS.catalogue, np.zeros(8)])
EVENTS = Events(HYPOCENTRES, SURFACE, reach=5, max_depth=50)
STEPS = {"p": 1e-3, "s": 1e-3, "events": 0.02, "delays": 0.01}


@pytest.mark.parametrize("ratio", [False, True])
def test_the_jacobian_of_a_volume_with_delays(ratio):
    grid = gt.grid((51.4, 52.6, 35.5, 36.5), "12 km", depths=range(-4, 40, 6))
    board = gt.synthetic.checkerboard(grid, "40 km", 0.03, smooth=True, background=gradient_model())
    start = Earth.of(board)
    velocities = Block(np.zeros(start.anomaly[0].size))
    space = ModelSpace(p=velocities, s=velocities, delays=Block(np.zeros(12)), events=EVENTS)
    term = BodyTimes(PICKS, Anomalies(start, ratio), NOISE, SURFACE, 50)
    errors = check_jacobian(term, space, step=STEPS, tolerance=0.03)
    assert errors["delays"] < 1e-9


def test_the_jacobian_of_layers_away_from_their_start():
    levels = np.arange(-4.0, 40, 6)
    velocities = Block(np.zeros(len(levels)))
    term = BodyTimes(PICKS, Layers(Earth.of(gradient_model()), levels=levels), NOISE, SURFACE, 50)
    space = ModelSpace(p=velocities, s=velocities, events=EVENTS)
    model = {"p": np.full(len(levels), 0.08), "s": np.full(len(levels), 0.06)}
    assert check_jacobian(term, space, model, step=STEPS, tolerance=0.03)["events"] < 0.005
