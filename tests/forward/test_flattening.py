"""Dispersion of a sphere, against the free oscillations of a uniform one."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize
from scipy.special import spherical_jn

import geotomo as gt

RADIUS, VP, VS = 6371, 8.0, 4.5
SPHERE = gt.layered(thickness=[0], vp=[VP], vs=[VS], density=[3.3]).assign_coords(spherical=True)


def toroidal(x, order):
    return spherical_jn(order, x) - x * spherical_jn(order, x, True)


def spheroidal(x, order):
    """Lamb's determinant of the surface tractions; x is ω R / Vs."""
    y, n = x * VS / VP, order * (order + 1)
    p, s = (z * spherical_jn(order, z, True) / spherical_jn(order, z) for z in (y, x))
    return (2 * n - x**2 - 4 * p) * (2 * n - 2 - x**2 - 2 * s) - 4 * n * (s - 1) * (p - 1)


@pytest.mark.parametrize("order", [40, 90, 300])
@pytest.mark.parametrize(("wave", "tolerance"), [("love", 1e-3), ("rayleigh", 2e-3)])
def test_a_uniform_sphere_has_its_free_oscillations(wave, tolerance, order):
    if wave == "love":
        root = optimize.brentq(toroidal, order, order + 1.5 * order ** (1 / 3), (order,))
    else:
        root = optimize.brentq(spheroidal, 0.9 * order, order + 1, (order,))
    found = SPHERE.tomo.dispersion(2 * np.pi * RADIUS / (VS * root), wave=wave).velocity.item()
    assert found == pytest.approx(VS * root / (order + 0.5), rel=tolerance)


def test_the_flag_is_followed_unless_flatten_is_given():
    flat = SPHERE.drop_vars("spherical")
    for flatten, model, other in ((True, SPHERE, flat), (False, flat, SPHERE)):
        xr.testing.assert_equal(
            model.tomo.sensitivity(100), other.tomo.sensitivity(100, flatten=flatten)
        )
    assert SPHERE.tomo.dispersion(100).velocity > 1.01 * flat.tomo.dispersion(100).velocity


def test_curvature_vanishes_at_a_site():
    site = gt.layered(thickness=[0.005, 0.02], vs=[0.2, 0.4, 0.8])
    curves = (site.tomo.dispersion([0.05, 0.3], flatten=one).velocity for one in (True, False))
    np.testing.assert_allclose(*curves, rtol=2e-4)
