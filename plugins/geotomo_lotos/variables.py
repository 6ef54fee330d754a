"""The variables that only this plugin's results have."""

from geotomo.schema import Variable, register

_LONGITUDE = ("degrees_east", (-360.0, 720.0))
_LATITUDE = ("degrees_north", (-90.0, 90.0))
_DEPTH = ("km", (-10.0, 6371.0))
_NODE = ("node",)
_ITERATION = ("iteration",)

register(
    node_longitude=Variable("node longitude", *_LONGITUDE, _NODE, table="nodes"),
    node_latitude=Variable("node latitude", *_LATITUDE, _NODE, table="nodes"),
    node_depth=Variable("node depth", *_DEPTH, _NODE, table="nodes"),
    node_orientation=Variable("azimuth of its lattice", "degree", None, _NODE, table="nodes"),
    node_wave=Variable("0 for P, 1 for S", dims=_NODE, dtype="int8", table="nodes"),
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
    event_count=Variable("events in use", dims=_ITERATION, table="iterations"),
    model_change=Variable(
        "RMS change of the model", "percent", None, _ITERATION, table="iterations"
    ),
)
