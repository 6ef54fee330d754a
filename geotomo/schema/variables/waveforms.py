"""Waveforms and their measurements."""

from enum import IntEnum

from geotomo.schema.variables.base import (
    DEPTH,
    LATITUDE,
    LONGITUDE,
    POSITIVE,
    Variable,
)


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


VARIABLES = {
    # Waveforms
    "waveform": Variable("record", dtype="float32"),
    "station": Variable("station name", dims=(), dtype="object"),
    "channel": Variable("location and channel code", dims=(), dtype="object"),
    "component": Variable("component, or pair of components", dims=(), dtype="object"),
    "start_time": Variable("time of the first sample", dims=(), dtype="datetime64[ns]"),
    "recorded_time": Variable("length of the records, less gaps", "s", POSITIVE, ()),
    "recorded_from": Variable("start of the records within the day", "s", dims=()),
    "half_hours": Variable("a bit for each half hour of the day recorded", dtype="int64", dims=()),
    "station_longitude": Variable("station longitude", *LONGITUDE, ()),
    "station_latitude": Variable("station latitude", *LATITUDE, ()),
    "sensor_azimuth": Variable("azimuth of the sensor's axis", "degree", None, ()),
    "sensor_dip": Variable("dip of the sensor's axis, -90 for up", "degree", (-90.0, 90.0), ()),
    "event_time": Variable("origin time", dims=(), dtype="datetime64[ns]"),
    "event_longitude": Variable("event longitude", *LONGITUDE, ()),
    "event_latitude": Variable("event latitude", *LATITUDE, ()),
    "event_depth": Variable("event depth below sea level", *DEPTH, ()),
    "response_index": Variable("the trace's response, -1 for none", dims=(), dtype="int32"),
    "response_frequency": Variable("frequency", "Hz", POSITIVE, (), table="responses"),
    "response_gain": Variable("counts for 1 m/s", None, POSITIVE, (), table="responses"),
    "response_phase": Variable(
        "unwrapped phase of the response", "rad", None, (), table="responses"
    ),
    "cross_correlation": Variable("cross-correlation", dtype="float32"),
    "day": Variable("UTC day", dims=(), dtype="datetime64[ns]"),
    "window_count": Variable("windows correlated", None, POSITIVE, (), "int32"),
    "day_count": Variable("days stacked", None, POSITIVE, (), "int32"),
    "measurement_count": Variable("earthquakes averaged", None, POSITIVE, dtype="int32"),
    "velocity_spread": Variable("standard deviation over earthquakes", "km/s", POSITIVE),
    "measurement_status": Variable(
        "why there is a pick, or none", dtype="int8", flags=MeasurementStatus
    ),
}
