"""The variables of a netCDF model, under geotomo's names and with units that can be trusted."""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, unknown
from geotomo.io.accounting import caution
from geotomo.schema.registry import VARIABLES
from geotomo.schema.units import conversion

# Compared in lower case, without punctuation. A variable's own name in the registry always counts.
_OTHER_NAMES = {
    "vs": "vsiso vsvoigt beta",
    "vp": "vpiso vpvoigt",
    "dvs": "dlnvs dvsvs",
    "dvp": "dlnvp dvpvp",
    "vp_vs": "vpvs",
    "density": "rho dens",
    "moho_depth": "moho mohodepth",
}
_NAMES = {word: name for name, words in _OTHER_NAMES.items() for word in words.split()}
_VAGUE_NAMES = ("v", "dv", "z", "value", "velocity", "depth", "thickness")
_UNCERTAINTY = re.compile(r"error|uncertaint|deviation of|standard dev|std")
_ANOMALY = re.compile(r"perturbation|anomal|deviation|%|percent")
# The last is what netCDF puts where nothing was written.
_USUAL_GAPS = (-999, -9999, -99999, 99999, 9.969209968386869e36)
_SI = {"km/s": ("m/s", 20), "g/cm^3": ("kg/m^3", 20), "km": ("m", 200)}
_DROPPED = ("display_name", "variable", "actual_range", "coordinates", "grid_mapping")


def standard_fields(data: xr.Dataset, renamed: Mapping[str, str], file: str) -> xr.Dataset:
    """The dataset with each variable named for what it holds, or as `renamed` says."""
    if not isinstance(renamed, Mapping):
        raise GeotomoError("variables= maps the file's names to new ones, as in {'v': 'dvs'}")
    for name in renamed:
        if name not in data.data_vars:
            raise unknown("variable", name, data.data_vars)
    fields: dict[str, xr.Variable] = {}
    origins: dict[str, str] = {}
    for given, field in data.data_vars.items():
        name = renamed.get(str(given)) or _name_of(field)
        if name in origins:
            raise GeotomoError(
                f"{origins[name]} and {given} both hold {name}; name them apart with variables="
            )
        origins[name] = str(given)
        fields[name] = _cleaned(name, field, f"{given} in {file}")
    return xr.Dataset(fields, data.coords)


def _name_of(field: xr.DataArray) -> str:
    given = str(field.name)
    word = re.sub(r"[\W_]", "", given.lower())
    name = _NAMES.get(word) or (given.lower() if given.lower() in VARIABLES else given)
    if word in _VAGUE_NAMES:
        name = _described(field) or name
    if name in ("vs", "vp", "vsv", "vsh", "density") and _units_of(field) in ("%", "percent"):
        return f"d{name}"
    # The registry keeps these names for axes, layers and side tables.
    reserved = name == "thickness" or (name in VARIABLES and VARIABLES[name].dims is not None)
    return f"model_{name}" if reserved else name


def _described(field: xr.DataArray) -> str | None:
    """What the description of a vaguely named variable says it is."""
    text = " ".join(str(field.attrs.get(key, "")) for key in ("long_name", "display_name")).lower()
    if _UNCERTAINTY.search(text):
        return None
    if "moho" in text:
        return "moho_depth"
    if "crustal thickness" in text:
        return "crustal_thickness"
    for name, words in (("vs", r"\b(s|shear|d?vs)\b"), ("vp", r"\b(p|compressional|d?vp)\b")):
        if "depth" in field.dims and re.search(words, re.sub(r"m/s|m.s-1", "", text)):
            return f"d{name}" if _ANOMALY.search(text) else name
    return None


def _units_of(field: xr.DataArray) -> str | None:
    """The stated units, or else those in brackets at the end of the display name."""
    bracketed = re.search(r"[(\[]([^(\[]+)[)\]]\s*$", str(field.attrs.get("display_name", "")))
    return str(field.attrs.get("units", "")).strip() or (bracketed[1] if bracketed else None)


def _cleaned(name: str, field: xr.DataArray, whose: str) -> xr.Variable:
    values = field.values
    if values.dtype.kind == "f":
        gaps = np.isin(values, np.array(_USUAL_GAPS).astype(values.dtype))
        if name != "elevation" and gaps.any():
            caution(f"values such as {values[gaps][0]:g} were taken as gaps ({whose})", gaps.sum())
            values = np.where(gaps, np.nan, values)
        values = values.astype(float)
    attrs = {key: value for key, value in field.attrs.items() if key not in _DROPPED}
    attrs = {key: np.asarray(value).tolist() for key, value in attrs.items()}
    units, spec = _units_of(field), VARIABLES.get("vs" if name in ("vpv", "vph") else name)
    if spec is not None and spec.units is not None:
        units = units.lower() if units else _guessed_units(values, spec.units, whose)
        values, units = values * conversion(_tidied(units), spec.units, str(field.name)), spec.units
    return xr.Variable(field.dims, values, attrs | ({"units": units} if units else {}))


def _tidied(units: str) -> str:
    dimensionless = units in ("none", "unitless", "dimensionless", "ratio", "fraction", "-")
    return "1" if dimensionless else units


def _guessed_units(values: np.ndarray, usual: str, whose: str) -> str:
    """The usual units, or SI ones if the values are a thousand times too large for them."""
    units, limit = _SI.get(usual, (usual, np.inf))
    known = np.abs(values[np.isfinite(values)])
    units = units if known.size and np.median(known) > limit else usual
    if usual != "1":
        caution(f"variable: {whose} has no units, and was taken to be in {units}")
    return units
