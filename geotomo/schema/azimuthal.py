"""Fast azimuths repeat every half or quarter turn, so they are averaged and compared as vectors."""

from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.schema.variables.maps import HARMONICS

FAST_AZIMUTHS = {f"fast_azimuth{suffix}": harmonic for harmonic, suffix in HARMONICS.items()}
"""The harmonic of each variable that holds a fast azimuth."""


def suffix_of(harmonic: int) -> str:
    """What ends the names of a harmonic's variables."""
    if harmonic not in HARMONICS:
        raise GeotomoError(f"harmonic must be 2 or 4, not {harmonic!r}")
    return HARMONICS[harmonic]


def names_of(harmonic: int) -> tuple[str, str]:
    """The names of a harmonic's amplitude and fast azimuth."""
    suffix = suffix_of(harmonic)
    return f"azimuthal_amplitude{suffix}", f"fast_azimuth{suffix}"


def harmonics_of(data: xr.Dataset) -> list[int]:
    """The harmonics whose amplitude and fast azimuth a map has."""
    return [harmonic for harmonic in HARMONICS if all(name in data for name in names_of(harmonic))]


def require_harmonic(data: xr.Dataset, harmonic: int) -> tuple[str, str]:
    """`names_of`, for a map that must have them."""
    names = names_of(harmonic)
    if harmonic not in harmonics_of(data):
        raise GeotomoError(
            f"this needs {' and '.join(names)}, which the dataset lacks; invert with "
            f"azimuthal={'True' if harmonic == 2 else harmonic}"
        )
    return names


def to_vectors(data: xr.Dataset, harmonic: int) -> xr.DataArray:
    """`amplitude × exp(i n azimuth)`, in percent; zero where it is masked or absent."""
    if harmonic not in harmonics_of(data):
        return xr.zeros_like(data["velocity"], complex).reset_coords(drop=True)
    amplitude, azimuth = (data[name].reset_coords(drop=True) for name in names_of(harmonic))
    return (amplitude * np.exp(1j * harmonic * np.radians(azimuth))).fillna(0).compute()


def from_vectors(vectors: xr.DataArray, harmonic: int, prefix: str = "") -> dict[str, xr.Variable]:
    """The amplitude and the fast azimuth, by name."""
    values = np.abs(vectors.values), np.degrees(np.angle(vectors.values)) % 360 / harmonic
    pairs = zip(names_of(harmonic), values, strict=True)
    return {prefix + name: xr.Variable(vectors.dims, own) for name, own in pairs}


def turn_between(first: Any, second: Any, harmonic: int) -> Any:
    """The smallest turn from the second fast azimuth to the first, in degrees clockwise."""
    period = 360 / harmonic
    return (first - second + period / 2) % period - period / 2


def deviations(azimuths: xr.Variable, dim: str, harmonic: int) -> xr.Variable:
    """The turn of each fast azimuth from their circular mean along a dimension."""
    angle = harmonic * np.radians(azimuths)
    mean = np.arctan2(np.sin(angle).sum(dim), np.cos(angle).sum(dim))  # type: ignore[attr-defined]
    return turn_between(azimuths, np.degrees(mean) / harmonic, harmonic)
