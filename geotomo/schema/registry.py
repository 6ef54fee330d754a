"""Every variable that geotomo knows, declared once."""

from dataclasses import dataclass
from enum import IntEnum
from math import inf
from typing import Any

import numpy as np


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


class EventStatus(IntEnum):
    """How an event's location came out: the values of `event_status`."""

    TOO_FEW_PICKS = 0
    LOCATED = 1
    AT_SURFACE = 2
    POORLY_CONSTRAINED = 3
    NOT_CONVERGED = 4


class RootStatus(IntEnum):
    """Whether a mode was found: the values of `root_status`."""

    NO_MODEL = 0
    FOUND = 1
    NO_MODE = 2


class RayStatus(IntEnum):
    """How a bent ray came out: the values of `ray_status`."""

    FOUND = 1
    AT_EDGE = 2
    LOST = 3
    GREAT_CIRCLE = 4


class CellStatus(IntEnum):
    """How a column's inversion came out: the values of `cell_status`."""

    NO_DATA = 0
    SOLVED = 1
    NOT_CONVERGED = 2
    MODE_LOST = 3


class MeasurementStatus(IntEnum):
    """Why a waveform gave a pick or none: the values of `measurement_status`."""

    NO_RECORD = 0
    PICKED = 1
    DEAD_CHANNEL = 2
    RECORD_TOO_SHORT = 3
    LOW_SNR = 4
    TOO_FEW_WAVELENGTHS = 5
    OFF_RIDGE = 6
    OUTSIDE_BAND = 7
    BRANCH_UNRESOLVED = 8


@dataclass(frozen=True)
class Variable:
    """A variable's meaning.

    `dims` are the dimensions it must have. It may have more, and a field (`dims=None`) has the
    main dimensions of whichever kind holds it. `table` names the side table it belongs to.
    """

    long_name: str
    units: str | None = None
    valid: tuple[float, float] | None = None
    dims: tuple[str, ...] | None = None
    dtype: str = "float64"
    choices: tuple[str, ...] = ()
    flags: type[IntEnum] | None = None
    table: str | None = None
    standard_name: str | None = None

    @property
    def attrs(self) -> dict[str, Any]:
        """The CF attributes."""
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.units:
            attrs["units"] = self.units
        if self.standard_name:
            attrs["standard_name"] = self.standard_name
        if self.standard_name == "depth":
            attrs["positive"] = "down"
        if self.flags:
            attrs["flag_values"] = [flag.value for flag in self.flags]
            attrs["flag_meanings"] = " ".join(flag.name.lower() for flag in self.flags)
        return attrs

    def outside(self, values: np.ndarray) -> np.ndarray:
        """Which values are beyond the valid range. NaN is missing, not invalid."""
        if self.valid is None:
            return np.zeros(np.shape(values), dtype=bool)
        return (values < self.valid[0]) | (values > self.valid[1]) | np.isinf(values)


WAVES = ("rayleigh", "love")
VELOCITY_TYPES = ("phase", "group")
BASES = ("cells", "nodes")
GRID_DIMS = ("latitude", "longitude")
CURVE_DIMS = ("wave", "velocity_type", "mode", "period")

_RAY = ("ray",)
_SLOTS = ("ray", "slot")
_KNOT, _NODE, _ITERATION = ("knot",), ("node",), ("iteration",)
_TRIAL = ("trial",)
_POSITIVE = (0.0, inf)
_LONGITUDE = ("degrees_east", (-360.0, 720.0))
_LATITUDE = ("degrees_north", (-90.0, 90.0))
_DEPTH = ("km", (-10.0, 6371.0))

VARIABLES: dict[str, Variable] = {
    # Axes
    "ray": Variable("ray label", dims=_RAY, dtype="int64"),
    "period": Variable("period", "s", (1e-6, 1e5), ()),
    "longitude": Variable("longitude", *_LONGITUDE, (), standard_name="longitude"),
    "latitude": Variable("latitude", *_LATITUDE, (), standard_name="latitude"),
    "depth": Variable("depth below sea level", *_DEPTH, (), standard_name="depth"),
    "lag": Variable("correlation lag", "s", dims=()),
    "wave": Variable("wave type", dims=(), dtype="str", choices=WAVES),
    "velocity_type": Variable("velocity type", dims=(), dtype="str", choices=VELOCITY_TYPES),
    "mode": Variable("mode number, 0 for the fundamental", None, _POSITIVE, (), "int64"),
    "basis": Variable("constant cells or linear nodes", dims=(), dtype="str", choices=BASES),
    # Rays
    "source": Variable("source name", dims=_RAY, dtype="str"),
    "receiver": Variable("receiver name", dims=_RAY, dtype="str"),
    "source_longitude": Variable("source longitude", *_LONGITUDE, _RAY),
    "source_latitude": Variable("source latitude", *_LATITUDE, _RAY),
    "receiver_longitude": Variable("receiver longitude", *_LONGITUDE, _RAY),
    "receiver_latitude": Variable("receiver latitude", *_LATITUDE, _RAY),
    "distance": Variable("great-circle distance", "km", _POSITIVE, _RAY),
    "major_arc": Variable("whether the ray goes the long way round", dims=_RAY, dtype="bool"),
    # Dispersion picks, curves and maps
    "velocity": Variable("velocity", "km/s", (0.005, 20.0)),
    "velocity_std": Variable("standard error of velocity", "km/s", _POSITIVE),
    "snr": Variable("signal-to-noise ratio", "1"),
    "weight": Variable("relative weight, as an inverse variance", "1", _POSITIVE),
    "is_outlier": Variable("whether a gross error was planted", dtype="bool"),
    "resolution_length": Variable("resolution length", "km", _POSITIVE),
    "stretch": Variable("stretch ε of the averaging area", "1", (0.0, 2.0)),
    "stretch_azimuth": Variable(
        "azimuth of the averaging area's long axis", "degree", (0.0, 180.0)
    ),
    "ray_count": Variable("ray count", None, _POSITIVE, dtype="int32"),
    # Arrivals
    "travel_time": Variable("travel time", "s"),
    "travel_time_std": Variable("standard error of travel time", "s", _POSITIVE),
    "phase": Variable("phase label", dims=_RAY, dtype="str"),
    "source_depth": Variable("source depth below sea level", *_DEPTH, _RAY),
    "receiver_depth": Variable("receiver depth below sea level", *_DEPTH, _RAY),
    "origin_time": Variable("origin time", dims=_RAY, dtype="datetime64[ns]"),
    "magnitude": Variable("magnitude", "1", dims=_RAY),
    # Located events and station terms, repeated for each of their picks
    "origin_shift": Variable("origin time less the one first read", "s", dims=_RAY),
    "initial_longitude": Variable("source longitude as first read", *_LONGITUDE, _RAY),
    "initial_latitude": Variable("source latitude as first read", *_LATITUDE, _RAY),
    "initial_depth": Variable("source depth as first read", *_DEPTH, _RAY),
    "horizontal_error": Variable("largest standard error of the epicentre", "km", _POSITIVE, _RAY),
    "depth_error": Variable("standard error of the source depth", "km", _POSITIVE, _RAY),
    "origin_time_error": Variable("standard error of the origin time", "s", _POSITIVE, _RAY),
    "event_status": Variable("outcome of the location", dims=_RAY, dtype="int8", flags=EventStatus),
    "station_term": Variable("delay at the station", "s", dims=_RAY),
    # Ray paths
    "path_time": Variable("travel time along the path", "s", dims=_RAY),
    "path_longitude": Variable("longitude along the ray", *_LONGITUDE),
    "path_latitude": Variable("latitude along the ray", *_LATITUDE),
    "path_depth": Variable("depth along the ray", *_DEPTH),
    # 1-D models and volumes
    "thickness": Variable("layer thickness, 0 for the half-space", "km", (0.0, 6371.0)),
    "vp": Variable("P velocity", "km/s", (0.01, 20.0)),
    "vs": Variable("S velocity", "km/s", (0.0, 20.0)),
    "density": Variable("density", "g/cm^3", (0.1, 15.0)),
    "dvp": Variable("P velocity anomaly", "percent"),
    "dvs": Variable("S velocity anomaly", "percent"),
    "vp_vs": Variable("ratio of P to S velocity", "1", _POSITIVE),
    "vp_std": Variable("standard error of P velocity", "km/s", _POSITIVE),
    "vs_std": Variable("standard error of S velocity", "km/s", _POSITIVE),
    "vp_vs_std": Variable("standard error of the velocity ratio", "1", _POSITIVE),
    "dvp_std": Variable("standard error of the P anomaly", "percent", _POSITIVE),
    "dvs_std": Variable("standard error of the S anomaly", "percent", _POSITIVE),
    "s_ray_count": Variable("S ray count", None, _POSITIVE, dtype="int32"),
    "top_depth": Variable("depth of the first layer's top", *_DEPTH, ()),
    "elevation": Variable("elevation", "km", (-12.0, 9.0)),
    "moho_depth": Variable("Moho depth below sea level", "km", (0.0, 100.0)),
    "reference_depth": Variable("depth in the 1-D model", *_DEPTH, _KNOT, table="reference"),
    "reference_vp": Variable("P velocity of the 1-D model", "km/s", None, _KNOT, table="reference"),
    "reference_vs": Variable("S velocity of the 1-D model", "km/s", None, _KNOT, table="reference"),
    "node_longitude": Variable("node longitude", *_LONGITUDE, _NODE, table="nodes"),
    "node_latitude": Variable("node latitude", *_LATITUDE, _NODE, table="nodes"),
    "node_depth": Variable("node depth", *_DEPTH, _NODE, table="nodes"),
    "node_orientation": Variable("azimuth of its lattice", "degree", None, _NODE, table="nodes"),
    "node_wave": Variable("0 for P, 1 for S", dims=_NODE, dtype="int8", table="nodes"),
    **{
        f"{wave}_{name}": Variable(
            f"{text} ({wave.upper()})", units, None, _ITERATION, table="iterations"
        )
        for wave in "ps"
        for name, text, units in (
            ("count", "picks in use", None),
            ("mean_residual", "mean absolute residual", "s"),
            ("rms_residual", "RMS residual", "s"),
        )
    },
    "event_count": Variable("events in use", dims=_ITERATION, table="iterations"),
    "model_change": Variable(
        "RMS change of the model", "percent", None, _ITERATION, table="iterations"
    ),
    # Surface waves in depth
    "root_status": Variable("whether the mode exists", dtype="int8", flags=RootStatus),
    "layer_top": Variable("depth of the layer's top", *_DEPTH, ("layer",)),
    "vs_sensitivity": Variable("derivative of velocity by Vs", "1"),
    "vp_sensitivity": Variable("derivative of velocity by Vp", "1"),
    "density_sensitivity": Variable("derivative of velocity by density", "km/s/(g/cm^3)"),
    "cell_status": Variable(
        "outcome in the cell", dims=(), dtype="int8", flags=CellStatus, table="cells"
    ),
    "cell_misfit": Variable("RMS misfit over its error", "1", _POSITIVE, (), table="cells"),
    "predicted_velocity": Variable(
        "velocity that the model predicts", "km/s", None, (), table="fit"
    ),
    "vsv": Variable("Vsv", "km/s", (0.0, 20.0)),
    "vsh": Variable("Vsh", "km/s", (0.0, 20.0)),
    "vsv_std": Variable("standard error of Vsv", "km/s", _POSITIVE),
    "vsh_std": Variable("standard error of Vsh", "km/s", _POSITIVE),
    "gamma": Variable("radial anisotropy γ", "1"),
    "gamma_std": Variable("standard error of γ", "1", _POSITIVE),
    "gamma_positive": Variable("probability that γ is positive", "1", (0.0, 1.0)),
    # Markov chains
    **{
        f"{name}_{suffix}": Variable(f"{text} of {whose}", "1" if suffix == "r_hat" else "km/s")
        for name, whose in (("vs", "S velocity"), ("velocity", "velocity"))
        for suffix, text in (
            ("q05", "5% quantile"),
            ("median", "median"),
            ("q95", "95% quantile"),
            ("r_hat", "R-hat"),
        )
    },
    "cell_count": Variable("Voronoi cells", dims=(), table="traces"),
    "misfit": Variable("RMS residual", "s", dims=(), table="traces"),
    "log_likelihood": Variable("log likelihood", "1", dims=(), table="traces"),
    "noise_a": Variable("noise a", "1", dims=(), table="traces"),
    "noise_b": Variable("noise b", "s", dims=(), table="traces"),
    "nucleus_longitude": Variable("nucleus longitude", *_LONGITUDE, (), table="nuclei"),
    "nucleus_latitude": Variable("nucleus latitude", *_LATITUDE, (), table="nuclei"),
    "nucleus_depth": Variable("nucleus depth", *_DEPTH, (), table="nuclei"),
    "nucleus_velocity": Variable("velocity of the cell", "km/s", dims=(), table="nuclei"),
    "acceptance": Variable("share of proposals accepted", "1", dims=(), table="moves"),
    "evaluated": Variable("proposals within the prior", dims=(), table="moves"),
    "r_hat": Variable("split R-hat", "1", dims=(), table="convergence"),
    "effective_samples": Variable("effective sample size", "1", dims=(), table="convergence"),
    "converged": Variable("whether the chains agree", dims=(), dtype="bool", table="convergence"),
    "frame_longitude": Variable("centre of the Voronoi plane", *_LONGITUDE, (), table="frame"),
    "frame_latitude": Variable("centre of the Voronoi plane", *_LATITUDE, (), table="frame"),
    "depth_stretch": Variable("weight of depth in distance", "1", dims=(), table="frame"),
    # Waveforms
    "waveform": Variable("record", dtype="float32"),
    "station": Variable("station name", dims=(), dtype="object"),
    "channel": Variable("location and channel code", dims=(), dtype="object"),
    "component": Variable("component, or pair of components", dims=(), dtype="object"),
    "start_time": Variable("time of the first sample", dims=(), dtype="datetime64[ns]"),
    "recorded_time": Variable("length of the records, less gaps", "s", _POSITIVE, ()),
    "recorded_from": Variable("start of the records within the day", "s", dims=()),
    "half_hours": Variable("a bit for each half hour of the day recorded", dtype="int64", dims=()),
    "station_longitude": Variable("station longitude", *_LONGITUDE, ()),
    "station_latitude": Variable("station latitude", *_LATITUDE, ()),
    "sensor_azimuth": Variable("azimuth of the sensor's axis", "degree", None, ()),
    "sensor_dip": Variable("dip of the sensor's axis, -90 for up", "degree", (-90.0, 90.0), ()),
    "event_time": Variable("origin time", dims=(), dtype="datetime64[ns]"),
    "event_longitude": Variable("event longitude", *_LONGITUDE, ()),
    "event_latitude": Variable("event latitude", *_LATITUDE, ()),
    "event_depth": Variable("event depth below sea level", *_DEPTH, ()),
    "response_index": Variable("the trace's response, -1 for none", dims=(), dtype="int32"),
    "response_frequency": Variable("frequency", "Hz", _POSITIVE, (), table="responses"),
    "response_gain": Variable("counts for 1 m/s", None, _POSITIVE, (), table="responses"),
    "response_phase": Variable(
        "unwrapped phase of the response", "rad", None, (), table="responses"
    ),
    "cross_correlation": Variable("cross-correlation", dtype="float32"),
    "day": Variable("UTC day", dims=(), dtype="datetime64[ns]"),
    "window_count": Variable("windows correlated", None, _POSITIVE, (), "int32"),
    "day_count": Variable("days stacked", None, _POSITIVE, (), "int32"),
    "measurement_count": Variable("earthquakes averaged", None, _POSITIVE, dtype="int32"),
    "velocity_spread": Variable("standard deviation over earthquakes", "km/s", _POSITIVE),
    "measurement_status": Variable(
        "why there is a pick, or none", dtype="int8", flags=MeasurementStatus
    ),
    # Kernels
    "kernel_index": Variable("cell touched", None, None, _SLOTS, "int32", table="kernel"),
    "kernel_weight": Variable("path length in the cell", "km", None, _SLOTS, table="kernel"),
    "kernel_check": Variable(
        "checksum of the end points and grid", dims=_RAY, dtype="int64", table="kernel"
    ),
    "path_length": Variable("length of the bent ray", "km", _POSITIVE, _RAY, table="kernel"),
    "ray_status": Variable(
        "outcome of bending", dims=_RAY, dtype="int8", flags=RayStatus, table="kernel"
    ),
    "ray_shape": Variable("shape of the rays", dims=(), dtype="str", choices=("straight", "bent")),
    "kernel_period": Variable("period of the kernel", "s", None, (), table="kernel"),
    "fresnel_wavelength": Variable("wavelength of the Fresnel zones", "km", _POSITIVE, ()),
    # What an inversion did with each pick
    "residual": Variable("observed minus predicted time", "s", None, _RAY, table="residual"),
    "pick_weight": Variable("final weight of the pick", "s^-2", _POSITIVE, _RAY, table="residual"),
    "pick_status": Variable(
        "use made of the pick", dims=_RAY, dtype="int8", flags=PickStatus, table="residual"
    ),
    # How each map came out
    "status": Variable("'ok', or what went wrong", dims=(), dtype="str", table="summary"),
    "pick_count": Variable("picks used", None, _POSITIVE, (), "int64", table="summary"),
    "outlier_count": Variable(
        "picks downweighted or rejected", None, _POSITIVE, (), "int64", table="summary"
    ),
    "reference_velocity": Variable("reference velocity", "km/s", _POSITIVE, (), table="summary"),
    "rms_residual": Variable("RMS residual of the picks used", "s", _POSITIVE, (), table="summary"),
    "regularisation": Variable("regularisation λ", None, _POSITIVE, (), table="summary"),
    "alpha": Variable("dimensionless regularisation α", "1", _POSITIVE, (), table="summary"),
    "smoothing": Variable("horizontal smoothing", "1", _POSITIVE, (), table="summary"),
    "noise": Variable("standard error of a typical pick", "s", _POSITIVE, (), table="summary"),
    "degrees_of_freedom": Variable("parameters resolved", "1", None, (), table="summary"),
    # Tests of resolution
    "true_velocity": Variable("true velocity", "km/s", _POSITIVE),
    "true_longitude": Variable("true source longitude", *_LONGITUDE, _RAY),
    "true_latitude": Variable("true source latitude", *_LATITUDE, _RAY),
    "true_depth": Variable("true source depth", *_DEPTH, _RAY),
    "s_recovery": Variable("share of the S anomaly recovered", "1", (0.0, 1.0)),
    "true_dvp": Variable("true P velocity anomaly", "percent"),
    "true_dvs": Variable("true S velocity anomaly", "percent"),
    "quantity": Variable("velocity scored", dims=(), dtype="str", choices=("vp", "vs")),
    "velocity_error": Variable("recovered minus true velocity", "km/s"),
    "recovery": Variable("share of the anomaly recovered", "1", (0.0, 1.0)),
    "held_out_residual": Variable("residual of the pick when held out", "s"),
    "half": Variable("half of the data", dims=(), dtype="str", choices=("odd", "even")),
    "fold": Variable("fold that held the ray out", dims=_RAY, dtype="int64"),
    "model_error": Variable("RMS model error", "km/s", _POSITIVE, (), table="summary"),
    "model_error_norm": Variable("norm of the model error", "km/s", _POSITIVE, (), table="summary"),
    "correlation": Variable("correlation of two models", "1", None, (), table="summary"),
    "covered_share": Variable("share of the cells scored", "1", (0.0, 1.0), (), table="summary"),
    "held_out_rms": Variable("RMS held-out residual", "s", _POSITIVE, (), table="summary"),
    "roughness": Variable("model roughness", "1", _POSITIVE, (), table="summary"),
    # The trade-off curve
    "tradeoff_alpha": Variable("α tried", "1", dims=_TRIAL, table="tradeoff"),
    "tradeoff_regularisation": Variable("regularisation tried", dims=_TRIAL, table="tradeoff"),
    "tradeoff_misfit": Variable("weighted RMS residual", "s", None, _TRIAL, table="tradeoff"),
    "tradeoff_roughness": Variable("roughness of the model", dims=_TRIAL, table="tradeoff"),
    "tradeoff_held_out": Variable(
        "weighted RMS residual of held-out picks", "s", None, _TRIAL, table="tradeoff"
    ),
}

# What describes a kernel, and stays with the map that was made with it.
KERNEL_CONTEXT = ("basis", "fresnel_wavelength", "ray_shape")
END_POINTS = ("source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude")
RAY_VARIABLES = ("source", "receiver", *END_POINTS, "distance", "major_arc")
