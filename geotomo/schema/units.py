"""Units at the boundary: quantities and strings come in, plain numbers go on.

pint is imported only when a value is not already in geotomo's units.
"""

import re
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.limits import check_memory
from geotomo.schema.registry import VARIABLES

# Loading pint takes longer than reading most files.
_COMMON = {("m", "km"): 1e-3, ("m/s", "km/s"): 1e-3}
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_HIGH_POWER = re.compile(
    r"(\*\*|\^)[-+(\s]*\d\d\d|[\d)]\s*(\*\*|\^).*[\d)]\s*(\*\*|\^)|[⁰¹²³⁴-⁹]{3}"
)


@cache
def unit_registry() -> Any:
    """The registry that pint-xarray uses, taught the CF names for latitude and longitude."""
    from pint_xarray import unit_registry as registry

    for direction in ("north", "east"):
        if f"degrees_{direction}" not in registry:
            letter = direction[0].upper()
            registry.define(
                f"degrees_{direction} = degree = _ = degree_{direction} "
                f"= degrees_{letter} = degree_{letter}"
            )
    return registry


def conversion(given: str, wanted: str, name: str) -> float:
    """The factor from one unit to another. `name` says whose units they are, for the error."""
    if (given := str(given)) == wanted:
        return 1.0
    if (given, wanted) in _COMMON:
        return _COMMON[given, wanted]
    registry = unit_registry()
    try:
        if len(given) > 100 or _HIGH_POWER.search(given):
            raise ValueError("pint would work out a power such as 9**9**9, however long it took")
        factor = float(registry.Quantity(1.0, _spelled(given)).to(wanted).magnitude)
    except Exception as error:  # pint's parser raises many kinds
        raise GeotomoError(
            f"{name} is in {given[:100]!r}, which does not convert to {wanted}"
        ) from error
    return 1.0 if abs(factor - 1) < 1e-14 else factor


def _spelled(given: str) -> str:
    """Units as pint reads them. CF writes powers without an operator: "km s-1", "g/cm3"."""
    spelled = re.sub(
        r"(?<=[A-Za-z])(-?\d)\b", r"**\1", given.replace("°", "deg").replace("%", "percent")
    )
    return re.sub(r"(?<=[A-Za-z])\.(?=[A-Za-z])", " ", spelled)


def split_units(value: Any, name: str) -> tuple[Any, str | None]:
    """The magnitude of a number, string, quantity or DataArray, and its units if it has any."""
    if isinstance(value, xr.DataArray):
        magnitudes, units = split_units(value.data, name)
        return magnitudes, units or value.attrs.get("units")
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return value.magnitude, f"{value.units:D}"
    if isinstance(value, str):
        match = _NUMBER_AND_UNIT.fullmatch(value)
        if not match:
            raise GeotomoError(f"{name}={value!r} is not a number with a unit, such as '500 m'")
        return float(match[1]), match[2] or None
    return value, None


def magnitudes(value: Any, units: str, name: str) -> np.ndarray:
    """Numbers, strings or quantities as a new float array in `units`."""
    if isinstance(value, list | tuple) and any(
        isinstance(item, str) or hasattr(item, "magnitude") for item in value
    ):
        return np.array([magnitudes(item, units, name) for item in value])
    if isinstance(value, range):
        check_memory(f"{name}={value}", 40 * (value.stop - value.start) / value.step, "give fewer")
    numbers, given = split_units(value, name)
    try:
        array = np.array(numbers, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise GeotomoError(f"{name} must be numbers in {units}: {error}") from error
    return array * conversion(given, units, name) if given else array


def magnitude(value: Any, units: str, name: str, *, positive: bool = False) -> float:
    """One finite number in `units`, from a number, a string such as "500 m" or a pint quantity.

    `name` is the option's name, for the error.
    """
    array = magnitudes(value, units, name)
    if array.size != 1 or not np.isfinite(array).all() or (positive and array.item() <= 0):
        adjective = "positive" if positive else "finite"
        raise GeotomoError(f"{name} must be one {adjective} number, not {value!r}")
    return array.item()


def checked_periods(periods: Any, *, any_size: bool = False) -> np.ndarray:
    """One or more periods in s, flat and in the order given.

    They must be within the registry's range, unless `any_size` allows all that are positive.
    """
    values = np.ravel(magnitudes(periods, "s", "periods"))
    sound = values > 0 if any_size else (values > 0) & ~VARIABLES["period"].outside(values)
    if not (values.size and sound.all()):
        raise GeotomoError(f"periods must be positive numbers, not {periods!r}")
    return values


def angle_or_length(value: Any, name: str) -> tuple[float, bool]:
    """A positive size in degrees or in km, and whether it is km. A bare number is degrees."""
    _, given = split_units(value, name)
    try:
        conversion(given or "deg", "deg", name)
    except GeotomoError:
        return magnitude(value, "km", name, positive=True), True
    return magnitude(value, "deg", name, positive=True), False


def quantify(data: xr.Dataset) -> xr.Dataset:
    """The dataset with pint quantities in place of arrays with a `units` attribute.

    Every geotomo function takes the result as readily as the plain dataset.
    """
    registry = unit_registry()
    data = dequantify(data).copy()
    for variable in data.variables.values():
        if isinstance(variable.attrs.get("units"), str):
            variable.attrs["units"] = _spelled(variable.attrs["units"])
    return data.pint.quantify(unit_registry=registry)


def dequantify(data: xr.Dataset) -> xr.Dataset:
    """The dataset with plain arrays and `units` attributes."""
    # `_data`, because `data` would load an array that is still in its file.
    quantified = any(
        type(index).__name__ == "PintIndex" for index in data.xindexes.values()
    ) or any(hasattr(variable._data, "magnitude") for variable in data.variables.values())
    if not quantified:
        return data
    unit_registry()
    return data.pint.dequantify(format="D")
