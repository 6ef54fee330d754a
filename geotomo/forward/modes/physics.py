"""From a method's options to the description of a column, and of what is measured on it."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, choice
from geotomo.forward.modes.stacks import ELLIPTICITY, TABLE_RANGE, ColumnPhysics, Observables
from geotomo.geometry.sphere import EARTH_RADIUS
from geotomo.schema.registry import VELOCITY_TYPES, WAVES
from geotomo.schema.relations import (
    DENSITY_RELATIONS,
    VP_RELATIONS,
    quadratic_density,
    usual_density,
)
from geotomo.schema.surfaces import WATER, solid_surface
from geotomo.schema.units import checked_periods, magnitude
from geotomo.schema.validation import validate
from geotomo.schema.volumes import USUAL_VP_VS, above_core, profile_nodes

KINDS = (*VELOCITY_TYPES, "ellipticity")
LEAST_VP_VS = 1.2

_TABLE_SIZE = 8192
# Below this wavelength, km, the Earth's curvature changes no velocity by more than 0.1%.
_FLAT_WAVELENGTH = 20.0
# A uniform shell flattens to a gradient, which these depths follow to about 0.02% of velocity.
_SHELLS = np.geomspace(8, 2900, 24)
# A layer is split where Vp/Vs or density has changed by this share.
_CHANGE = 0.04
_NONE = np.empty(0)


class SolidProfile(NamedTuple):
    """A 1-D model beneath its water. `depth` is from the solid's surface, twice at a jump.

    Attributes
    ----------
    vp_vs, density
        None if the model has none, or only the values that geotomo fills in by default.
    top
        The depth below sea level of the model's top, which is that of any water.
    """

    depth: np.ndarray
    vs: np.ndarray
    vp_vs: np.ndarray | None
    density: np.ndarray | None
    top: float
    water_depth: float
    water_vp: float
    water_density: float


def solid_profile(model: xr.Dataset) -> SolidProfile:
    """Any 1-D model, in layers or linear between depths, as plain arrays.

    Examples
    --------
    >>> import geotomo as gt
    >>> ocean = solid_profile(gt.layered(thickness=[4, 7], vs=[0, 3.7, 4.5]))
    >>> ocean.water_depth, ocean.depth.tolist(), ocean.vs.tolist()
    (4.0, [0.0, 7.0, 7.0], [3.7, 3.7, 4.5])
    """
    model = above_core(validate(model, "1-D model"))
    if "water_depth" in model.variables and "depth" in model.dims:
        return _column_of_volume(model)
    depth, (vp, vs) = profile_nodes(model)
    density = None
    if "density" in model:
        density = np.asarray(
            model["density"].broadcast_like(model["vp" if "vp" in model else "vs"])
        )
        density = density if "depth" in model.dims else np.repeat(density, 2)[:-1]
        if not np.isfinite(density).all():
            raise GeotomoError("a density of the 1-D model is missing")
    floor = int(np.argmax(vs > 0))
    if (fluid := vs[floor:] == 0).any():
        raise GeotomoError(
            f"Vs is 0 at {depth[floor:][fluid][0]:g} km, but water can only lie on top of the solid"
        )
    water = dict(WATER)
    if floor and "vp" in model:
        water["vp"] = float(vp[:floor].mean())
    if floor and density is not None:
        water["density"] = float(density[:floor].mean())
    vp, vs = vp[floor:], vs[floor:]
    return SolidProfile(
        depth=depth[floor:] - (depth[floor] if floor else _ground_level(model, depth)),
        vs=vs,
        vp_vs=None if is_usual_ratio(vp / vs) else vp / vs,
        density=None
        if density is None or is_usual_density(density[floor:], vp)
        else density[floor:],
        top=float(depth[0]),
        water_depth=float(depth[floor] - depth[0]),
        water_vp=water["vp"],
        water_density=water["density"],
    )


def _column_of_volume(model: xr.Dataset) -> SolidProfile:
    """It is NaN above the solid, and has its water as a coordinate."""
    floor, water = float(solid_surface(model)), float(model["water_depth"])
    solid = model.drop_vars("water_depth").isel(depth=model["depth"].values >= floor - 1e-9)
    profile = solid_profile(solid.assign_coords(elevation=-floor))
    return profile._replace(top=floor - water, water_depth=water)


def _ground_level(model: xr.Dataset, depth: np.ndarray) -> float:
    """The depth of a dry model's surface. A crust's model may start above sea level to spare."""
    if "elevation" in model.coords and model["elevation"].ndim == 0:
        return -float(model["elevation"])
    return float(depth[0]) if depth[-1] < -2 * depth[0] else 0.0


def is_usual_ratio(vp_vs: np.ndarray) -> bool:
    """Whether these are the ratios that geotomo fills in."""
    return not (np.abs(vp_vs - USUAL_VP_VS) > 1e-5).any()


def is_usual_density(density: np.ndarray, vp: np.ndarray) -> bool:
    """Whether these are the densities that geotomo fills in, or once did."""
    rules = (usual_density, quadratic_density)
    return any(not (np.abs(density - rule(vp)) > 1e-4).any() for rule in rules)


def column_physics(
    start: xr.Dataset | None = None,
    *,
    vp_vs: Any = None,
    vp: Any = None,
    density: Any = None,
    water_depth: Any = None,
    flatten: bool | None = None,
    wavelength: float | None = None,
) -> ColumnPhysics:
    """The description of a column that `column_values` and `Column` take.

    What is not given comes from `start`, a 1-D model. Without that, Vp/Vs is 1.73, density is
    `usual_density`, and there is no water.

    Parameters
    ----------
    vp_vs
        A number, or a function of the depth in km below the solid's surface.
    vp
        Instead, a function of Vs in km/s, or "brocher".
    density
        A number in g/cm³, a function of Vp in km/s, "usual", "nafe-drake", or "quadratic" for
        2.35 + 0.036 (Vp - 3)² at every Vp.
    water_depth
        In km.
    flatten
        Allow for the Earth's curvature. By default, if `wavelength` is over 20 km.
    wavelength
        The longest in the data, in km.

    Examples
    --------
    >>> physics = column_physics(vp="brocher", density="nafe-drake", wavelength=400)
    >>> physics.spherical, physics.water_depth
    (True, 0.0)
    """
    if vp is not None and vp_vs is not None:
        raise GeotomoError("give vp_vs or vp, not both")
    if flatten not in (None, True, False):
        raise GeotomoError(f"flatten must be True, False or None, not {flatten!r}")
    profile = None if start is None else solid_profile(start)
    reach = min(2 * wavelength, _SHELLS[-1]) if wavelength else _SHELLS[-1]
    knots, ratios, densities = _NONE, _NONE, _NONE
    if profile is not None:
        knots = profile.depth
        if vp is None and vp_vs is None and profile.vp_vs is not None:
            ratios = profile.vp_vs
        if density is None and profile.density is not None:
            densities = profile.density
    if callable(vp_vs):
        dense = np.sort(np.concatenate([[0], np.geomspace(1e-5, 0.5, 2000) * reach]))
        densities = np.interp(dense, knots, densities) if len(densities) else densities
        knots, ratios = dense, _evaluate("vp_vs", vp_vs, dense)
    if not (ratios >= LEAST_VP_VS).all():
        at = np.argmin(ratios >= LEAST_VP_VS)
        raise GeotomoError(
            f"Vp/Vs must be at least {LEAST_VP_VS}, but is {ratios[at]:.3g} at {knots[at]:g} km"
        )
    if flatten is None:
        flatten = wavelength is not None and wavelength > _FLAT_WAVELENGTH
    cuts = [_changes(knots, values) for values in (ratios, densities)]
    if flatten:
        cuts.append(_SHELLS[: np.searchsorted(_SHELLS, reach) + 1])
    return ColumnPhysics(
        knots=np.array(knots, float),
        vp_vs=np.array(ratios, float),
        density=np.array(densities, float),
        vp_vs_table=_ratio_table(None if callable(vp_vs) else vp_vs, vp),
        density_table=_density_table("usual" if density is None else density),
        cuts=np.unique(np.concatenate(cuts)),
        spherical=bool(flatten),
        water_depth=_water_depth(water_depth, profile),
        water_vp=WATER["vp"] if profile is None else profile.water_vp,
        water_density=WATER["density"] if profile is None else profile.water_density,
    )


def _water_depth(given: Any, profile: SolidProfile | None) -> float:
    if given is None:
        return 0.0 if profile is None else profile.water_depth
    depth = magnitude(given, "km", "water_depth")
    if not 0 <= depth <= 12:
        raise GeotomoError(
            f"water_depth must be from 0 to 12 km, positive down, not {depth:g}; metres can be "
            f"given as '{abs(depth):g} m'"
        )
    return depth


@cache
def _velocities() -> np.ndarray:
    return np.exp(np.linspace(*TABLE_RANGE, _TABLE_SIZE))


def _evaluate(name: str, function: Callable[..., Any], points: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        try:
            values = function(points.copy())
        except (TypeError, ValueError):  # written for one number at a time
            values = [function(float(point)) for point in points]
    try:
        return np.broadcast_to(np.asarray(values, float), points.shape).copy()
    except (TypeError, ValueError):
        raise GeotomoError(f"the function {name} must return one number for each given") from None


def _ratio_table(vp_vs: Any, vp: Any) -> np.ndarray:
    """NaN where a relation gives no possible rock, so that no mode is found there."""
    vs = _velocities()
    if isinstance(vp_vs, str) and vp_vs.strip().lower() in VP_RELATIONS:
        vp = vp_vs
    if isinstance(vp, str):
        vp = VP_RELATIONS[choice("vp", vp, list(VP_RELATIONS))]
    if not callable(vp):
        given = next(one for one in (vp, vp_vs, USUAL_VP_VS) if one is not None)
        ratio = magnitude(given, "1", "vp_vs", positive=True)
        if ratio < LEAST_VP_VS:
            raise GeotomoError(f"vp_vs must be at least {LEAST_VP_VS}, not {ratio:g}")
        return np.full(len(vs), ratio)
    ratios = _evaluate("vp", vp, vs) / vs
    possible = (ratios >= LEAST_VP_VS) & np.isfinite(ratios)
    if not possible[(vs > 0.1) & (vs < 5)].any():
        raise GeotomoError(f"vp must give at least {LEAST_VP_VS} times Vs, both in km/s")
    return np.where(possible, ratios, np.nan)


def _density_table(density: Any) -> np.ndarray:
    vp = _velocities()
    if isinstance(density, str) and not density.strip()[:1].isdigit():
        density = DENSITY_RELATIONS[choice("density", density, list(DENSITY_RELATIONS))]
    if callable(density):
        values = _evaluate("density", density, vp)
    else:
        values = np.full(len(vp), magnitude(density, "g/cm^3", "density", positive=True))
    possible = (values > 0.1) & (values < 15)
    if not possible[(vp > 0.2) & (vp < 9)].any():
        raise GeotomoError("density must be from 0.1 to 15, in g/cm³, for Vp in km/s")
    return np.where(possible, values, np.nan)


def _changes(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The depths of a profile's jumps, and of each further step of `_CHANGE` in its gradients."""
    if len(values) < 2:
        return _NONE
    change = np.abs(np.diff(np.log(values)))
    is_jump = np.diff(knots) == 0
    total = np.append(0, np.cumsum(np.where(is_jump, 0, change)))
    steps = np.interp(np.arange(_CHANGE, total[-1], _CHANGE), total, knots)
    changed = change > 1e-9
    cuts = np.concatenate([knots[1:][is_jump & changed], steps, knots[1:][changed][-1:]])
    return cuts[cuts < EARTH_RADIUS / 2]


def observables(
    period: Any, *, wave: Any = "rayleigh", kind: Any = "phase", mode: Any = 0
) -> Observables:
    """What is measured on a column. Each argument is one value, or one for each datum.

    It is quickest if each curve's data stand together, in order of period.

    Parameters
    ----------
    period
        In s.
    wave, kind, mode
        "rayleigh" or "love"; "phase", "group" or "ellipticity"; 0 for the fundamental.

    Examples
    --------
    >>> observables([5, 10, 5], kind=["phase", "phase", "ellipticity"]).kind.tolist()
    [0, 0, 2]
    """
    periods = checked_periods(period)
    try:
        waves, kinds, modes = (np.broadcast_to(one, periods.shape) for one in (wave, kind, mode))
    except ValueError:
        raise GeotomoError("give one wave, kind and mode, or one for each period") from None
    if not (np.asarray(modes, float) % 1 == 0).all() or (modes < 0).any():
        raise GeotomoError(f"mode must be a whole number of at least 0, not {mode!r}")
    data = Observables(
        period=np.array(periods, float),
        love=np.array([choice("wave", one, WAVES) == "love" for one in waves]),
        mode=np.array(modes, np.int64),
        kind=np.array([KINDS.index(choice("kind", one, KINDS)) for one in kinds], np.int64),
    )
    if (data.love & (data.kind == ELLIPTICITY)).any():
        raise GeotomoError("only Rayleigh waves have an ellipticity")
    return data
