"""Empirical relations between Vs, Vp and density, in km/s and g/cm³."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

# Brocher (2005), equations 9 and 1, and the ranges in which they hold.
_BROCHER = (0.9409, 2.0947, -0.8206, 0.2683, -0.0251)
_BROCHER_MAX_VS = 4.5
_NAFE_DRAKE = (0.0, 1.6612, -0.4721, 0.0671, -0.0043, 0.000106)
_NAFE_DRAKE_VP = (1.5, 8.5)
# The Vp at which the quadratic relation is least.
_SLOWEST_ROCK = 3.0


def brocher_vp(vs: Any) -> Any:
    """Vp of saturated sediment and crust (Brocher, 2005). Above a Vs of 4.5, Vp/Vs is held."""
    fitted = np.minimum(vs, _BROCHER_MAX_VS)
    return polyval(fitted, _BROCHER) * np.maximum(vs / _BROCHER_MAX_VS, 1)


def nafe_drake_density(vp: Any) -> Any:
    """The Nafe-Drake curve as Brocher (2005) fits it. Below a Vp of 1.5, density is held."""
    return polyval(np.maximum(vp, _NAFE_DRAKE_VP[0]), _NAFE_DRAKE)


def quadratic_density(vp: Any) -> Any:
    """2.35 + 0.036 (Vp - 3)², which suits crustal rock and is wrong below a Vp of 3."""
    return 2.35 + 0.036 * (vp - _SLOWEST_ROCK) ** 2


def usual_density(vp: Any) -> Any:
    """Density in g/cm³ from Vp in km/s, for soil, sediment and rock.

    From a Vp of 3 up it is 2.35 + 0.036 (Vp - 3)². Below, it falls to meet the Nafe-Drake curve
    at a Vp of 1.5, and stays at that value, 1.64.

    Examples
    --------
    >>> usual_density(np.array([0.4, 1.8, 3.0, 6.0])).round(2)
    array([1.64, 1.83, 2.35, 2.67])
    """
    softest = _NAFE_DRAKE_VP[0]
    sediment = np.minimum(np.maximum(vp, softest), _SLOWEST_ROCK)
    softness = (_SLOWEST_ROCK - sediment) / (_SLOWEST_ROCK - softest)
    rock = quadratic_density(np.maximum(vp, _SLOWEST_ROCK))
    drop = nafe_drake_density(_SLOWEST_ROCK) - nafe_drake_density(sediment)
    mismatch = quadratic_density(_SLOWEST_ROCK) - nafe_drake_density(_SLOWEST_ROCK)
    return rock - (drop + softness * mismatch)


VP_RELATIONS = {"brocher": brocher_vp}
DENSITY_RELATIONS = {
    "usual": usual_density,
    "nafe-drake": nafe_drake_density,
    "brocher": nafe_drake_density,
    "quadratic": quadratic_density,
}
