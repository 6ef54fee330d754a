"""Test models with azimuthal anisotropy."""

from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.schema.azimuthal import from_vectors, harmonics_of, names_of
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.provenance import record
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.units import magnitudes
from geotomo.schema.validation import validate
from geotomo.synthetic.backgrounds import perturbed
from geotomo.synthetic.models import checkerboard, each_amplitude, outline_list, polygons

_UNIT = 0.5


def anisotropy(
    like: xr.Dataset,
    amplitude: Any = 0.02,
    azimuth: Any = 0,
    *,
    size: Any = None,
    smooth: bool = False,
    outlines: Any = None,
    harmonic: int = 2,
    background: Any = None,
) -> xr.Dataset:
    """A map with azimuthal anisotropy: uniform, in a checkerboard, or inside some outlines.

    The velocity along the azimuth ψ is `c0 (1 + amplitude × cos n(ψ - azimuth))`.

    Parameters
    ----------
    like
        A grid, picks with a kernel, or a result.
    amplitude
        A fraction of the velocity: 0.02 or "2%". With `outlines`, one for all or one each.
    azimuth
        Of the fast axis, in degrees clockwise from north. With `outlines`, one for all or one each.
    size, smooth
        As in `checkerboard`. The fast axis of one square is the slow axis of the next.
    outlines
        As in `polygons`. There is no anisotropy outside them.
    harmonic
        n: 2, or 4 for a 4ψ term.
    background
        `c0`: a velocity as in `checkerboard`, or a map on the same grid, such as another test
        model. That map's other harmonic is kept.

    Examples
    --------
    >>> import geotomo as gt
    >>> truth = gt.synthetic.anisotropy(gt.grid((0, 4, 0, 4), 1), "2%", azimuth=30, size=2)
    >>> truth.fast_azimuth.values[0].round().tolist()
    [30.0, 30.0, 120.0, 120.0]
    """
    names_of(harmonic)
    if "depth" in like.dims:
        raise GeotomoError("azimuthal anisotropy is for maps; give a grid without depth")
    if size is not None and outlines is not None:
        raise GeotomoError("give size or outlines, not both")
    if smooth and size is None:
        raise GeotomoError("smooth is for a checkerboard; give its size")
    truth = _background(like, background)
    shapes = [None] if outlines is None else outline_list(outlines, "(longitude, latitude)")
    azimuths = np.ravel(magnitudes(azimuth, "deg", "azimuth"))
    if azimuths.size not in (1, len(shapes)) or not np.isfinite(azimuths).all():
        raise GeotomoError(f"azimuth must be one number, or one for each outline, not {azimuth!r}")
    terms = (
        100 * each_amplitude(amplitude, len(shapes)) * np.exp(1j * harmonic * np.radians(azimuths))
    )

    vectors = np.zeros(grid_of(truth).shape, complex)
    for shape, term in zip(shapes, terms, strict=True):
        if shape is not None:
            vectors[_pattern(polygons(truth, shape, _UNIT, background=1)) > 0] = term
        elif size is not None:
            vectors = term * _pattern(checkerboard(truth, size, _UNIT, smooth=smooth, background=1))
        else:
            vectors[:] = term
    spread = xr.DataArray(vectors, dims=GRID_DIMS) + xr.zeros_like(truth["velocity"]).variable
    truth = truth.assign(from_vectors(spread.transpose(*truth["velocity"].dims), harmonic))
    settings = {"amplitude": amplitude, "azimuth": azimuth, "size": size, "harmonic": harmonic}
    return record(validate(truth), "anisotropy", **settings, smooth=smooth)


def _pattern(model: xr.Dataset) -> np.ndarray:
    return (model["velocity"].values - 1) / _UNIT


def _background(like: xr.Dataset, background: Any) -> xr.Dataset:
    if not isinstance(background, xr.Dataset):
        return perturbed(like, np.zeros(()), background, "uniform", {})
    given = on_ascending_axes(validate(background, "map"))
    own, wanted = grid_of(given), grid_of(like)
    if own.shape != wanted.shape or not np.allclose(own.region, wanted.region):
        raise GeotomoError("the background lies on another grid; give it as `like` too")
    kept = ["velocity", *(name for n in harmonics_of(given) for name in names_of(n))]
    labels = (
        *given["velocity"].dims,
        "period",
        "wave",
        "velocity_type",
        "reference_velocity",
        "basis",
    )
    truth = given[kept].drop_vars(
        [name for name in given.coords if name not in labels], errors="ignore"
    )
    return truth.drop_attrs(deep=False).assign_attrs(
        synthetic=1, history=given.attrs.get("history", "")
    )
