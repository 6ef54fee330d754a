"""The variables that only this method's results have."""

from math import inf

from geotomo.schema import Variable, register

register(
    stretch=Variable("stretch ε of the averaging area", "1", (0.0, 2.0)),
    stretch_azimuth=Variable("azimuth of the averaging area's long axis", "degree", (0.0, 180.0)),
    alpha=Variable("dimensionless regularisation α", "1", (0.0, inf), (), table="summary"),
    tradeoff_alpha=Variable("α tried", "1", dims=("trial",), table="tradeoff"),
)
