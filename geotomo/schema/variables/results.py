"""Residuals, summaries and tests of resolution."""

from dataclasses import replace
from enum import IntEnum

from geotomo.schema.variables.base import (
    DEPTH,
    LATITUDE,
    LONGITUDE,
    POSITIVE,
    RAY,
    TRIAL,
    Variable,
)


class PickStatus(IntEnum):
    """What an inversion did with a pick: the values of `pick_status`."""

    MISSING = 0
    USED = 1
    DOWNWEIGHTED = 2
    REJECTED = 3
    ZERO_LENGTH = 4
    ZERO_WEIGHT = 5
    UNKNOWN_STATION = 6
    DUPLICATE = 7
    LATER_ARRIVAL = 8
    EVENT_NOT_USED = 9


VARIABLES = {
    # What an inversion did with each pick
    "residual": Variable("observed minus predicted time", "s", None, RAY, table="residual"),
    "pick_weight": Variable("final weight of the pick", "s^-2", POSITIVE, RAY, table="residual"),
    "pick_status": Variable(
        "use made of the pick", dims=RAY, dtype="int8", flags=PickStatus, table="residual"
    ),
    # How each map came out
    "status": Variable("'ok', or what went wrong", dims=(), dtype="str", table="summary"),
    "pick_count": Variable("picks used", None, POSITIVE, (), "int64", table="summary"),
    "outlier_count": Variable(
        "picks downweighted or rejected", None, POSITIVE, (), "int64", table="summary"
    ),
    "reference_velocity": Variable("reference velocity", "km/s", POSITIVE, (), table="summary"),
    "rms_residual": Variable("RMS residual of the picks used", "s", POSITIVE, (), table="summary"),
    "regularisation": Variable("regularisation λ", None, POSITIVE, (), table="summary"),
    "smoothing": Variable("horizontal smoothing", "1", POSITIVE, (), table="summary"),
    "noise": Variable("standard error of a typical pick", "s", POSITIVE, (), table="summary"),
    "degrees_of_freedom": Variable("parameters resolved", "1", None, (), table="summary"),
    # Tests of resolution
    "true_velocity": Variable("true velocity", "km/s", POSITIVE),
    "true_longitude": Variable("true source longitude", *LONGITUDE, RAY),
    "true_latitude": Variable("true source latitude", *LATITUDE, RAY),
    "true_depth": Variable("true source depth", *DEPTH, RAY),
    "s_recovery": Variable("share of the S anomaly recovered", "1", (0.0, 1.0)),
    "true_dvp": Variable("true P velocity anomaly", "percent"),
    "true_dvs": Variable("true S velocity anomaly", "percent"),
    "quantity": Variable("velocity scored", dims=(), dtype="str", choices=("vp", "vs")),
    "velocity_error": Variable("recovered minus true velocity", "km/s"),
    "recovery": Variable("share of the anomaly recovered", "1", (0.0, 1.0)),
    "held_out_residual": Variable("residual of the pick when held out", "s"),
    "half": Variable("half of the data", dims=(), dtype="str", choices=("odd", "even")),
    "fold": Variable("fold that held the ray out", dims=(), dtype="int64"),
    "model_error": Variable("RMS model error", "km/s", POSITIVE, (), table="summary"),
    "model_error_norm": Variable("norm of the model error", "km/s", POSITIVE, (), table="summary"),
    "correlation": Variable("correlation of two models", "1", None, (), table="summary"),
    "covered_share": Variable("share of the cells scored", "1", (0.0, 1.0), (), table="summary"),
    "held_out_rms": Variable("RMS held-out residual", "s", POSITIVE, (), table="summary"),
    "roughness": Variable("model roughness", "1", POSITIVE, (), table="summary"),
    # The trade-off curve
    "tradeoff_regularisation": Variable("regularisation tried", dims=TRIAL, table="tradeoff"),
    "tradeoff_misfit": Variable("weighted RMS residual", "s", None, TRIAL, table="tradeoff"),
    "tradeoff_roughness": Variable("roughness of the model", dims=TRIAL, table="tradeoff"),
    "tradeoff_held_out": Variable(
        "weighted RMS residual of held-out picks", "s", None, TRIAL, table="tradeoff"
    ),
}

# A plugin's data need not be times, nor its model a velocity.
_IN_ANY_UNITS = (
    "residual",
    "pick_weight",
    "rms_residual",
    "noise",
    "held_out_residual",
    "held_out_rms",
    "model_error",
    "roughness",
    "tradeoff_misfit",
    "tradeoff_held_out",
)
VARIABLES |= {name: replace(VARIABLES[name], any_units=True) for name in _IN_ANY_UNITS}
