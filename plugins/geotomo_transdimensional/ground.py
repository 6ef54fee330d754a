"""All about the columns but their Vs: Vp, density, water, the surface and the Earth's curvature."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.errors import warn
from geotomo.forward import ColumnPhysics, Layers, column_physics, rock_properties
from geotomo.inverse import Start, read_start, surface_of

USUAL_VP_VS = 1.73
# A volume's Vp/Vs or density is taken as the same everywhere if it varies by less than this share.
_LATERAL_TOLERANCE = 0.02
_LEAST_VP_VS = 1.2
_NO_ROCK = f"vp_vs, vp and density must give Vp above {_LEAST_VP_VS} Vs and a positive density"
_NONE = np.empty(0)


@dataclass(frozen=True)
class ColumnOptions:
    """The options that describe a column, as they were given."""

    start: xr.Dataset | None
    vp_vs: Any
    vp: Any
    density: Any
    water_depth: Any
    topography: Any
    flatten: bool | None


@dataclass(frozen=True)
class Ground:
    """`floor` is the depth of each cell's solid surface below sea level, and `water` lies on it."""

    physics: ColumnPhysics
    floor: np.ndarray
    water: np.ndarray
    profile: tuple[np.ndarray, np.ndarray] | None
    """A 1-D start's depths below the solid's surface, and its Vs."""
    is_ratio_assumed: bool


def choose_ratio(vp_vs: Any, vp: Any) -> tuple[Any, Any]:
    """The two options, of which one at most is given. Beside the other, 1.73 is no choice."""
    if any(isinstance(one, Real) and float(one) < _LEAST_VP_VS for one in (vp_vs, vp)):
        raise GeotomoError(_NO_ROCK)
    if vp_vs is None or vp is None:
        return vp_vs, vp
    if USUAL_VP_VS not in (vp_vs, vp):
        raise GeotomoError("give vp_vs or vp, not both")
    return (vp_vs, None) if vp == USUAL_VP_VS else (None, vp)


def describe_ground(options: ColumnOptions, cells: xr.DataArray, wavelength: float) -> Ground:
    """Beneath some cells, for data whose longest wavelength is so many km."""
    model = options.start
    if model is not None and not isinstance(model, xr.Dataset):
        raise GeotomoError(f"start must be a dataset, such as gt.open gives, not {model!r}")
    start = None if model is None else read_start(model, cells)
    surface = surface_of(options.topography, options.water_depth, start, cells)
    if count := int(np.isnan(surface.floor + surface.water).sum()):
        raise GeotomoError(
            f"the grid of topography or water_depth has no value at {count:,} of the "
            f"{cells.size:,} cells; extend it, or fill its gaps"
        )
    ratio_given = options.vp is not None or options.vp_vs is not None
    if start is not None and start.is_volume:
        model = _mean_profile(start, ratio=not ratio_given, density=options.density is None)
    physics = column_physics(
        model,
        vp_vs=options.vp_vs,
        vp=options.vp,
        density=options.density,
        water_depth=float(surface.water[0]),
        flatten=options.flatten,
        wavelength=wavelength,
    )
    return Ground(
        physics=physics,
        floor=np.array(surface.floor, float),
        water=np.array(surface.water, float),
        profile=None if start is None or start.is_volume else (start.depth, start.vs[0]),
        is_ratio_assumed=not (ratio_given or len(physics.vp_vs)),
    )


def check_rock(physics: ColumnPhysics, slowest: float, fastest: float) -> None:
    """Refuse relations that fail somewhere in the prior's range of Vs."""
    vs = np.geomspace(slowest, fastest, 200)
    if not np.isfinite(rock_at(physics, vs, np.zeros(len(vs)))).all():
        raise GeotomoError(_NO_ROCK + f" for Vs from {slowest:.3g} to {fastest:.3g} km/s")


def rock_at(
    physics: ColumnPhysics, vs: np.ndarray, depth: np.ndarray, ratio: np.ndarray = _NONE
) -> tuple[np.ndarray, np.ndarray]:
    """Vp and density, shaped like Vs, at depths below the solid's surface."""
    points = Layers(_NONE, np.array(vs, float).ravel(), ratio.ravel(), _NONE)
    vp, density = rock_properties(
        physics, points, np.array(np.broadcast_to(depth, vs.shape)).ravel()
    )
    return vp.reshape(vs.shape), density.reshape(vs.shape)


def _mean_profile(start: Start, *, ratio: bool, density: bool) -> xr.Dataset | None:
    """A 1-D model with a volume's mean Vp/Vs and density, where they are wanted and its own."""
    given = {"Vp/Vs": start.vp_vs if ratio else None, "density": start.density if density else None}
    depths = np.unique(np.maximum(start.depth - np.min(start.floor), 0))
    means = {}
    for name, field in given.items():
        if field is None:
            continue
        values = start.sample(field, np.tile(depths, (len(field), 1)))
        values = values[np.isfinite(values).all(axis=1)]
        if not len(values):
            raise GeotomoError(f"start has no {name} beneath any cell of the grid")
        means[name] = values.mean(axis=0)
        if (scatter := np.max(values.std(axis=0) / means[name])) > _LATERAL_TOLERANCE:
            warn(
                f"the {name} of start varies by {scatter:.0%} across the grid, and only its mean "
                "at each depth is used; vp= and density= can make it follow Vs instead"
            )
    if not means:
        return None
    fields = {
        "vs": np.ones(len(depths)),
        "vp": means.get("Vp/Vs", np.full(len(depths), USUAL_VP_VS)),
    }
    if "density" in means:
        fields["density"] = means["density"]
    return xr.Dataset({name: ("depth", one) for name, one in fields.items()}, {"depth": depths})
