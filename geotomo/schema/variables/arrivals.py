"""Arrivals, events and ray paths."""

from enum import IntEnum

from geotomo.schema.variables.base import (
    DEPTH,
    LATITUDE,
    LONGITUDE,
    POSITIVE,
    RAY,
    Variable,
)


class EventStatus(IntEnum):
    """How an event's location came out: the values of `event_status`."""

    TOO_FEW_PICKS = 0
    LOCATED = 1
    AT_SURFACE = 2
    POORLY_CONSTRAINED = 3
    NOT_CONVERGED = 4


VARIABLES = {
    # Arrivals
    "travel_time": Variable("travel time", "s"),
    "travel_time_std": Variable("standard error of travel time", "s", POSITIVE),
    "phase": Variable("phase label", dims=RAY, dtype="str"),
    "source_depth": Variable("source depth below sea level", *DEPTH, RAY),
    "receiver_depth": Variable("receiver depth below sea level", *DEPTH, RAY),
    "origin_time": Variable("origin time", dims=RAY, dtype="datetime64[ns]"),
    "magnitude": Variable("magnitude", "1", dims=RAY),
    # Located events and station terms, repeated for each of their picks
    "origin_shift": Variable("origin time less the one first read", "s", dims=RAY),
    "initial_longitude": Variable("source longitude as first read", *LONGITUDE, RAY),
    "initial_latitude": Variable("source latitude as first read", *LATITUDE, RAY),
    "initial_depth": Variable("source depth as first read", *DEPTH, RAY),
    "horizontal_error": Variable("largest standard error of the epicentre", "km", POSITIVE, RAY),
    "depth_error": Variable("standard error of the source depth", "km", POSITIVE, RAY),
    "origin_time_error": Variable("standard error of the origin time", "s", POSITIVE, RAY),
    "event_status": Variable("outcome of the location", dims=RAY, dtype="int8", flags=EventStatus),
    "station_term": Variable("delay at the station", "s", dims=RAY),
    "ellipsoid": Variable("whether body waves are traced on WGS84", dims=(), dtype="bool"),
    # Ray paths
    "path_time": Variable("travel time along the path", "s", dims=RAY),
    "path_longitude": Variable("longitude along the ray", *LONGITUDE),
    "path_latitude": Variable("latitude along the ray", *LATITUDE),
    "path_depth": Variable("depth along the ray", *DEPTH),
}
