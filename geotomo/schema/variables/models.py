"""1-D models, volumes and their dispersion."""

from enum import IntEnum

from geotomo.schema.variables.base import (
    DEPTH,
    KNOT,
    POSITIVE,
    Variable,
)


class RootStatus(IntEnum):
    """Whether a mode was found: the values of `root_status`."""

    NO_MODEL = 0
    FOUND = 1
    NO_MODE = 2


class CellStatus(IntEnum):
    """How a column's inversion came out: the values of `cell_status`."""

    NO_DATA = 0
    SOLVED = 1
    NOT_CONVERGED = 2
    MODE_LOST = 3
    POOR_FIT = 4
    TOO_SHALLOW = 5
    IMPLAUSIBLE = 6


VARIABLES = {
    # 1-D models and volumes
    "thickness": Variable("layer thickness, 0 for the half-space", "km", (0.0, 6371.0)),
    "vp": Variable("P velocity", "km/s", (0.01, 20.0)),
    "vs": Variable("S velocity", "km/s", (0.0, 20.0)),
    "density": Variable("density", "g/cm^3", (0.1, 15.0)),
    "dvp": Variable("P velocity anomaly", "percent"),
    "dvs": Variable("S velocity anomaly", "percent"),
    "vp_vs": Variable("ratio of P to S velocity", "1", POSITIVE),
    "vp_std": Variable("standard error of P velocity", "km/s", POSITIVE),
    "vs_std": Variable("standard error of S velocity", "km/s", POSITIVE),
    "vp_vs_std": Variable("standard error of the velocity ratio", "1", POSITIVE),
    "dvp_std": Variable("standard error of the P anomaly", "percent", POSITIVE),
    "dvs_std": Variable("standard error of the S anomaly", "percent", POSITIVE),
    "s_ray_count": Variable("S ray count", None, POSITIVE, dtype="int32"),
    "top_depth": Variable("depth of the first layer's top", *DEPTH, ()),
    "spherical": Variable("whether surface waves see the model as a sphere", dims=(), dtype="bool"),
    "elevation": Variable("elevation", "km", (-12.0, 9.0)),
    "moho_depth": Variable("Moho depth below sea level", "km", (0.0, 100.0)),
    "moho_depth_std": Variable("standard error of Moho depth", "km", POSITIVE),
    "water_depth": Variable("depth of the water above the solid", "km", (0.0, 12.0)),
    "vs30": Variable("time-averaged Vs of the top 30 m", "km/s", POSITIVE, (), table="cells"),
    "vs30_std": Variable("standard error of Vs30", "km/s", POSITIVE, (), table="cells"),
    "reference_depth": Variable("depth in the 1-D model", *DEPTH, KNOT, table="reference"),
    "reference_vp": Variable("P velocity of the 1-D model", "km/s", None, KNOT, table="reference"),
    "reference_vs": Variable("S velocity of the 1-D model", "km/s", None, KNOT, table="reference"),
    # Surface waves in depth
    "root_status": Variable("whether the mode exists", dtype="int8", flags=RootStatus),
    "layer_top": Variable("depth of the layer's top", *DEPTH, ("layer",)),
    "vs_sensitivity": Variable("derivative of velocity by Vs", "1"),
    "vp_sensitivity": Variable("derivative of velocity by Vp", "1"),
    "density_sensitivity": Variable("derivative of velocity by density", "km/s/(g/cm^3)"),
    "cell_status": Variable(
        "outcome in the cell", dims=(), dtype="int8", flags=CellStatus, table="cells"
    ),
    "cell_misfit": Variable("RMS misfit over its error", "1", POSITIVE, (), table="cells"),
    "predicted_velocity": Variable(
        "velocity that the model predicts", "km/s", None, (), table="fit"
    ),
    "observed_velocity": Variable("velocity that was fitted", "km/s", None, (), table="fit"),
    "observed_velocity_std": Variable("its standard error", "km/s", None, (), table="fit"),
    "ellipticity": Variable("Rayleigh-wave ellipticity H/V", "1", POSITIVE),
    "ellipticity_std": Variable("standard error of H/V", "1", POSITIVE),
    "prograde": Variable("whether the surface's motion is prograde", dtype="bool"),
    "predicted_ellipticity": Variable("H/V that the model predicts", "1", None, (), table="fit"),
    "observed_ellipticity": Variable("H/V that was fitted", "1", None, (), table="fit"),
    "observed_ellipticity_std": Variable("its standard error", "1", None, (), table="fit"),
    "vsv": Variable("Vsv", "km/s", (0.0, 20.0)),
    "vsh": Variable("Vsh", "km/s", (0.0, 20.0)),
    "vsv_std": Variable("standard error of Vsv", "km/s", POSITIVE),
    "vsh_std": Variable("standard error of Vsh", "km/s", POSITIVE),
    "gamma": Variable("radial anisotropy γ", "1"),
    "gamma_std": Variable("standard error of γ", "1", POSITIVE),
    "gamma_positive": Variable("probability that γ is positive", "1", (0.0, 1.0)),
}
