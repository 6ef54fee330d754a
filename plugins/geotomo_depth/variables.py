"""The variables that only this method's results have."""

from geotomo.schema import Variable, register

_POSITIVE = (0.0, float("inf"))

register(
    bedrock_depth=Variable("depth of bedrock below the solid's surface", "km", _POSITIVE),
    bedrock_depth_std=Variable("standard error of bedrock depth", "km", _POSITIVE),
    interface_depth=Variable("depth of the interface", "km", None, (), table="interfaces"),
    interface_depth_std=Variable("its standard error", "km", _POSITIVE, (), table="interfaces"),
    prior_spread=Variable("the prior's relative spread of Vs", "1", None, (), table="summary"),
    error_correlation=Variable(
        "correlation length of the errors in ln period", "1", None, (), table="summary"
    ),
    lateral_length=Variable("length of the lateral smoothing", "km", None, (), table="summary"),
)
