"""What a declaration says, and the ranges and dimensions that many share."""

from dataclasses import dataclass, field
from enum import IntEnum
from math import inf
from typing import Any

import numpy as np

# Names the package that registered a variable, so that another process can find it.
PLUGIN_ATTRIBUTE = "geotomo_plugin"


@dataclass(frozen=True)
class Variable:
    """A variable's meaning.

    `dims` are the dimensions it must have. It may have more, and a field (`dims=None`) has the
    main dimensions of whichever kind holds it. `table` names the side table it belongs to.
    `valid` is the (least, most) of its values, in `units`. With `any_units`, it keeps units that
    do not convert, as the residual of data that are not times does. `register` sets `plugin`.

    Examples
    --------
    >>> Variable("attenuation time t*", "s", valid=(0, 10)).attrs
    {'long_name': 'attenuation time t*', 'units': 's'}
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
    any_units: bool = False
    plugin: str | None = field(default=None, compare=False)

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
        if self.plugin:
            attrs[PLUGIN_ATTRIBUTE] = self.plugin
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

RAY = ("ray",)
SLOTS = ("ray", "slot")
KNOT = ("knot",)
TRIAL = ("trial",)
POSITIVE = (0.0, inf)
LONGITUDE = ("degrees_east", (-360.0, 720.0))
LATITUDE = ("degrees_north", (-90.0, 90.0))
DEPTH = ("km", (-10.0, 6371.0))
