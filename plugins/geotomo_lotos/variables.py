"""The variables that only this plugin's results have."""

from geotomo.schema import Variable, register

_LONGITUDE = ("degrees_east", (-360.0, 720.0))
_LATITUDE = ("degrees_north", (-90.0, 90.0))
_DEPTH = ("km", (-10.0, 6371.0))
_POSITIVE = (0.0, float("inf"))
_NODE = ("node",)
_ITERATION = ("iteration",)

register(
    dws=Variable("derivative weight sum of P rays", "km", _POSITIVE),
    s_dws=Variable("derivative weight sum of S rays", "km", _POSITIVE),
    s_smoothing=Variable("horizontal smoothing of S", "1", _POSITIVE, (), table="summary"),
    difference_count=Variable(
        "differential times used", None, _POSITIVE, (), "int64", table="summary"
    ),
    difference_residual=Variable(
        "median absolute double difference", "s", _POSITIVE, (), table="summary"
    ),
    s_trial=Variable("number of the smoothing of S tried", dims=("s_trial",), dtype="int64"),
    p_noise=Variable("standard error of a P pick", "s", _POSITIVE, (), table="summary"),
    s_noise=Variable("standard error of an S pick", "s", _POSITIVE, (), table="summary"),
    **{
        f"s_tradeoff_{name}": Variable(f"{text} (S)", units, None, ("s_trial",), table="s_tradeoff")
        for name, text, units in (
            ("regularisation", "smoothing tried", None),
            ("misfit", "weighted RMS residual", "s"),
            ("roughness", "roughness of the model", None),
            ("held_out", "weighted RMS residual of held-out picks", "s"),
        )
    },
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
