"""Dispersion curves from arrays."""

import numpy as np
import pandas as pd
import pytest

import geotomo as gt
from geotomo import GeotomoError
from geotomo.schema import kind_of
from geotomo.schema.curves import dispersion_curve, merge_repeats

PERIOD = np.array([0.05, 0.1, 0.25])
VELOCITY = np.array([0.16, 0.2, 0.32])


@pytest.mark.parametrize(
    "abscissa",
    [{"period": PERIOD}, {"frequency": [20, 10, 4]}, {"wavelength": ["8 m", "20 m", "80 m"]}],
)
@pytest.mark.parametrize(
    "ordinate",
    [
        {"velocity": VELOCITY, "velocity_std": 0.05 * VELOCITY},
        {"slowness": [6.25, 5, 3.125], "slowness_std": [0.3125, 0.25, 0.15625]},
    ],
)
def test_every_form_gives_the_same_curve(abscissa, ordinate):
    curve = dispersion_curve(**abscissa, **ordinate, wave="Love")
    assert kind_of(curve) == "dispersion curve"
    assert curve.wave == "love"
    np.testing.assert_allclose(curve.period, PERIOD)
    np.testing.assert_allclose(curve.velocity, VELOCITY)
    np.testing.assert_allclose(curve.velocity_std, 0.05 * VELOCITY)


def test_an_argument_overrides_any_form_of_its_column():
    table = pd.DataFrame({"period": [1, 2], "velocity": [2.0, 2.5], "mode": [0, 1]})
    curve = dispersion_curve(table, frequency=[0.1, 0.2])
    assert curve.velocity.sel(mode=1, period=5) == 2.5


def test_repeated_periods_are_kept_and_merge_by_inverse_variance():
    curve = dispersion_curve(period=[5, 8, 5], velocity=[3, 3.2, 3.5], velocity_std=[0.1, 0.1, 0.2])
    assert curve.velocity.sel(period=5).values.tolist() == [3, 3.5]
    velocity, error = merge_repeats(curve.velocity, curve.velocity_std)
    np.testing.assert_allclose(velocity, [3.1, 3.2])
    np.testing.assert_allclose(error, [125**-0.5, 0.1])


def test_depth_fits_repeats_as_one_curve():
    period = [4, 8, 15, 30]
    velocity = gt.layered(thickness=[25], vs=[3.3, 4.3]).tomo.dispersion(period).velocity.values
    twice = dispersion_curve(
        period=2 * period, velocity=[*(velocity + 0.02), *(velocity - 0.02)], velocity_std=0.04
    )
    once = dispersion_curve(period=period, velocity=velocity, velocity_std=0.04 / 2**0.5)
    np.testing.assert_allclose(*(one.tomo.invert("depth").vs for one in (twice, once)), rtol=1e-4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"velocity": [3]}, "exactly one of period"),
        ({"period": [1], "frequency": [1], "velocity": [3]}, "exactly one of period"),
        ({"frequency": [1, 0], "velocity": 3}, "row 1: frequency is 0"),
        ({"period": [1, 2], "velocity": [3, 3, 3]}, r"velocity is \(3,\)"),
        ({"wavelength": [9], "velocity": [3], "velocity_type": "group"}, "phase velocity"),
        ({"period": [1], "velocity": [300]}, "m/s"),
    ],
)
def test_faults_are_named(given, message):
    with pytest.raises(GeotomoError, match=message):
        dispersion_curve(**given)
