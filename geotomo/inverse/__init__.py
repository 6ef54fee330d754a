"""The parts that inversion methods are made of: regularisers, solvers, choices, uncertainty."""

from geotomo.inverse.estimation import Estimate, estimate, regularisation_option
from geotomo.inverse.least_squares import lsqr
from geotomo.inverse.maps import MapSolution, invert_periods, measurements_by_period
from geotomo.inverse.periods import Measurements
from geotomo.inverse.problems import Fit, GridProblem, LinearProblem
from geotomo.inverse.regularisers import regulariser
from geotomo.inverse.solver import check_exact_errors
from geotomo.inverse.uncertainty import (
    Posterior,
    dense_covariance,
    noise_scale,
    posterior,
    resolution_length,
)

__all__ = [
    "Estimate",
    "Fit",
    "GridProblem",
    "LinearProblem",
    "MapSolution",
    "Measurements",
    "Posterior",
    "check_exact_errors",
    "dense_covariance",
    "estimate",
    "invert_periods",
    "lsqr",
    "measurements_by_period",
    "noise_scale",
    "posterior",
    "regularisation_option",
    "regulariser",
    "resolution_length",
]
