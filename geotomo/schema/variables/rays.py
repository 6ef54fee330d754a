"""Axes, rays, dispersion and kernels."""

from enum import IntEnum

from geotomo.schema.variables.base import (
    BASES,
    DEPTH,
    LATITUDE,
    LONGITUDE,
    POSITIVE,
    RAY,
    SLOTS,
    VELOCITY_TYPES,
    WAVES,
    Variable,
)


class RayStatus(IntEnum):
    """How a bent ray came out: the values of `ray_status`."""

    FOUND = 1
    AT_EDGE = 2
    LOST = 3
    GREAT_CIRCLE = 4


VARIABLES = {
    # Axes
    "ray": Variable("ray label", dims=RAY, dtype="int64"),
    "period": Variable("period", "s", (1e-6, 1e5), ()),
    "longitude": Variable("longitude", *LONGITUDE, (), standard_name="longitude"),
    "latitude": Variable("latitude", *LATITUDE, (), standard_name="latitude"),
    "depth": Variable("depth below sea level", *DEPTH, (), standard_name="depth"),
    "lag": Variable("correlation lag", "s", dims=()),
    "wave": Variable("wave type", dims=(), dtype="str", choices=WAVES),
    "velocity_type": Variable("velocity type", dims=(), dtype="str", choices=VELOCITY_TYPES),
    "mode": Variable("mode number, 0 for the fundamental", None, POSITIVE, (), "int64"),
    "basis": Variable("constant cells or linear nodes", dims=(), dtype="str", choices=BASES),
    # Rays
    "source": Variable("source name", dims=RAY, dtype="str"),
    "receiver": Variable("receiver name", dims=RAY, dtype="str"),
    "source_longitude": Variable("source longitude", *LONGITUDE, RAY),
    "source_latitude": Variable("source latitude", *LATITUDE, RAY),
    "receiver_longitude": Variable("receiver longitude", *LONGITUDE, RAY),
    "receiver_latitude": Variable("receiver latitude", *LATITUDE, RAY),
    "distance": Variable("great-circle distance", "km", POSITIVE, RAY),
    "major_arc": Variable("whether the ray goes the long way round", dims=RAY, dtype="bool"),
    # Dispersion picks, curves and maps
    "velocity": Variable("velocity", "km/s", (0.005, 20.0)),
    "velocity_std": Variable("standard error of velocity", "km/s", POSITIVE),
    "snr": Variable("signal-to-noise ratio", "1"),
    "weight": Variable("relative weight, as an inverse variance", "1", POSITIVE),
    "is_outlier": Variable("whether a gross error was planted", dtype="bool"),
    "resolution_length": Variable("resolution length", "km", POSITIVE),
    "ray_count": Variable("ray count", None, POSITIVE, dtype="int32"),
    # Kernels
    "kernel_index": Variable("cell touched", None, None, SLOTS, "int32", table="kernel"),
    "kernel_weight": Variable("path length in the cell", "km", None, SLOTS, table="kernel"),
    "kernel_check": Variable(
        "checksum of the end points and grid", dims=RAY, dtype="int64", table="kernel"
    ),
    "path_length": Variable("length of the bent ray", "km", POSITIVE, RAY, table="kernel"),
    "ray_status": Variable(
        "outcome of bending", dims=RAY, dtype="int8", flags=RayStatus, table="kernel"
    ),
    "ray_shape": Variable("shape of the rays", dims=(), dtype="str", choices=("straight", "bent")),
    "kernel_period": Variable("period of the kernel", "s", None, (), table="kernel"),
    "fresnel_wavelength": Variable("wavelength of the Fresnel zones", "km", POSITIVE, ()),
}
