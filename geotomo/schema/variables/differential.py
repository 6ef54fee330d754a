"""Differential times, their tables of events and stations, and relative locations."""

from enum import IntEnum

from geotomo.schema.variables.base import DEPTH, LATITUDE, LONGITUDE, POSITIVE, RAY, Variable

EVENT = ("event",)


class RelocationStatus(IntEnum):
    """How an event's relative location came out: the values of `relocation_status`."""

    UNLINKED = 0
    RELOCATED = 1
    AT_SURFACE = 2
    POORLY_CONSTRAINED = 3
    NOT_CONVERGED = 4
    ABSOLUTE_ONLY = 5


def _of_relocation(
    long_name: str,
    units: str | None = None,
    valid: tuple[float, float] | None = POSITIVE,
    dtype: str = "float64",
) -> Variable:
    return Variable(long_name, units, valid, EVENT, dtype, table="relocation")


VARIABLES = {
    # Differential times
    "differential_time": Variable("travel time of the source less that of the second", "s"),
    "differential_time_std": Variable("standard error of the differential time", "s", POSITIVE),
    "correlation_coefficient": Variable("correlation of the two waveforms", "1", (-1.0, 1.0)),
    "second_source": Variable("name of the pair's second event", dims=RAY, dtype="str"),
    "is_correlation": Variable("whether waveforms gave it, and not picks", dims=RAY, dtype="bool"),
    "first_travel_time": Variable("picked travel time of the first event", "s", dims=RAY),
    # Their events and stations, with the names that waveforms have for times and positions
    "event": Variable("event name", dims=EVENT, dtype="str"),
    "event_magnitude": Variable("magnitude", "1", dims=EVENT),
    "event_origin_shift": Variable("origin time less the one first read", "s", dims=EVENT),
    "event_true_longitude": Variable("true event longitude", *LONGITUDE, EVENT),
    "event_true_latitude": Variable("true event latitude", *LATITUDE, EVENT),
    "event_true_depth": Variable("true event depth", *DEPTH, EVENT),
    "station_depth": Variable("station depth below sea level", *DEPTH, ()),
    # Relative locations
    "event_initial_longitude": _of_relocation("longitude before relocation", *LONGITUDE),
    "event_initial_latitude": _of_relocation("latitude before relocation", *LATITUDE),
    "event_initial_depth": _of_relocation("depth before relocation", *DEPTH),
    "event_east_error": _of_relocation("standard error to the east, within the cluster", "km"),
    "event_north_error": _of_relocation("standard error to the north, within the cluster", "km"),
    "event_horizontal_error": _of_relocation("largest such error of the epicentre", "km"),
    "event_depth_error": _of_relocation("standard error of depth, within the cluster", "km"),
    "event_origin_time_error": _of_relocation("standard error of time, within the cluster", "s"),
    "event_neighbour_error": _of_relocation("3-D standard error from the linked events", "km"),
    "event_cluster": _of_relocation("cluster, from 1 for the largest; 0 for none", dtype="int32"),
    "event_correlation_p_count": _of_relocation("P correlation times used", dtype="int32"),
    "event_correlation_s_count": _of_relocation("S correlation times used", dtype="int32"),
    "event_catalogue_p_count": _of_relocation("differences of P picks used", dtype="int32"),
    "event_catalogue_s_count": _of_relocation("differences of S picks used", dtype="int32"),
    "event_pick_count": _of_relocation("absolute times used", dtype="int32"),
    "event_correlation_rms": _of_relocation("RMS residual of the correlation times used", "s"),
    "event_catalogue_rms": _of_relocation("RMS residual of the picks' differences used", "s"),
    "relocation_status": Variable(
        "outcome of the relocation",
        dims=EVENT,
        dtype="int8",
        flags=RelocationStatus,
        table="relocation",
    ),
    "dataset_number": Variable(
        "the dataset that the datum came from, from 0", dims=RAY, dtype="int16", table="residual"
    ),
    "cluster_count": Variable("clusters", None, POSITIVE, (), "int64", table="summary"),
    "relocated_count": Variable("events in clusters", None, POSITIVE, (), "int64", table="summary"),
    "unlinked_count": Variable("events in none", None, POSITIVE, (), "int64", table="summary"),
}
