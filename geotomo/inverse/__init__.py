"""The inversion engine: model blocks, data terms, one solver, one tuning and one appraisal."""

from geotomo.inverse.appraisal import Appraisal, appraise
from geotomo.inverse.folds import Folds
from geotomo.inverse.gauss_newton import Solution, Stepping, solve
from geotomo.inverse.linear.conjugate_gradients import check_exact_errors
from geotomo.inverse.linear.covariance import Posterior, dense_covariance, posterior
from geotomo.inverse.linear.lsqr import lsqr
from geotomo.inverse.linear.lsqr_system import MultilevelBlock
from geotomo.inverse.linear.normal_matrix import normal_matrix
from geotomo.inverse.linear.system import Fit, LinearSystem
from geotomo.inverse.maps.assembly import MapSolution, invert_periods, measurements_by_period
from geotomo.inverse.maps.calibration import MapCalibration
from geotomo.inverse.maps.discs import resolution_length
from geotomo.inverse.maps.estimation import Estimate, estimate, regularisation_option
from geotomo.inverse.maps.inversion import MapInversion
from geotomo.inverse.maps.measurements import Measurements
from geotomo.inverse.maps.problems import GridProblem, LinearProblem
from geotomo.inverse.noise import NoiseModel, Weights, noise_scale
from geotomo.inverse.offsets import Offsets
from geotomo.inverse.physics.body_times import Anomalies, BodyTimes, Events
from geotomo.inverse.physics.curve_data import CurveData, curve_data
from geotomo.inverse.physics.differential_times import (
    DifferentialTimes,
    LinkedEvents,
    offsets_between,
)
from geotomo.inverse.physics.dispersion import Dispersion, period_correlation
from geotomo.inverse.physics.starts import Start, Surface, at_cells, read_start, surface_of
from geotomo.inverse.regularisers import regulariser
from geotomo.inverse.space import Block, Field, ModelSpace, Prior
from geotomo.inverse.terms import DataTerm, Linearisation, LinearTerm
from geotomo.inverse.tuning import Limit, Tuning

__all__ = [
    "Anomalies",
    "Appraisal",
    "Block",
    "BodyTimes",
    "CurveData",
    "DataTerm",
    "DifferentialTimes",
    "Dispersion",
    "Estimate",
    "Events",
    "Field",
    "Fit",
    "Folds",
    "GridProblem",
    "Limit",
    "LinearProblem",
    "LinearSystem",
    "LinearTerm",
    "Linearisation",
    "LinkedEvents",
    "MapCalibration",
    "MapInversion",
    "MapSolution",
    "Measurements",
    "ModelSpace",
    "MultilevelBlock",
    "NoiseModel",
    "Offsets",
    "Posterior",
    "Prior",
    "Solution",
    "Start",
    "Stepping",
    "Surface",
    "Tuning",
    "Weights",
    "appraise",
    "at_cells",
    "check_exact_errors",
    "curve_data",
    "dense_covariance",
    "estimate",
    "invert_periods",
    "lsqr",
    "measurements_by_period",
    "noise_scale",
    "normal_matrix",
    "offsets_between",
    "period_correlation",
    "posterior",
    "read_start",
    "regularisation_option",
    "regulariser",
    "resolution_length",
    "solve",
    "surface_of",
]
