"""The nodes and interfaces that all cells share, and each cell's prior mean on them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geotomo import GeotomoError
from geotomo.forward import Column, ColumnPhysics, Nodes
from geotomo.inverse import Start, Surface

GROUP, ELLIPTICITY = 1, 2

_LEVELS = 32
# A start's discontinuity is kept as an interface if Vs or Vp/Vs changes by this share.
_LEAST_JUMP = 0.1
_MOST_JUMPS = 6
# A change within this share of its depth is a discontinuity.
_SHARP = 5e-3
# The prior's relative standard deviation of an interface's depth.
_DEPTH_SPREAD = {"moho": 0.2, "bedrock": 0.5, "": 0.2}
# A smooth profile is made to jump by taking its values at these multiples of the depth.
_SHARPENING = (0.75, 1.5)
_OFF_RAMP = (0.96, 1.04)


class Interface(NamedTuple):
    """Depths are in km below the solid's surface, for each cell.

    `in_start` is where the start has it, or None. `name` is "moho", "bedrock" or "".
    """

    name: str
    depth: np.ndarray
    in_start: np.ndarray | None

    @property
    def spread(self) -> float:
        """The prior's standard deviation of ln depth."""
        return _DEPTH_SPREAD[self.name]


@dataclass(frozen=True)
class Layout:
    """The column, and for each cell its start, which is NaN where the cell must make its own."""

    column: Column
    interfaces: list[Interface]
    start: Nodes

    def cell(self, at: int) -> Nodes:
        """The start of one cell."""
        fields: Any = self.start
        return Nodes._make(None if one is None else one[at] for one in fields)

    def without_cells(self) -> "Layout":
        """Only what the cells share."""
        interfaces = [Interface(one.name, np.empty(0), None) for one in self.interfaces]
        return Layout(self.column, interfaces, Nodes(np.empty(0)))


def levels_of(
    depths: Any, start: Start | None, surface: Surface, wavelengths: np.ndarray
) -> np.ndarray:
    """The depths of the nodes below the solid's surface."""
    if depths is None and start is not None and start.is_volume and start.depth[0] == 0:
        depths = start.depth if surface.is_level and not start.interfaces else None
    if depths is None:
        shortest, longest = np.nanquantile(wavelengths, [0.001, 0.999])
        offset = min(shortest, longest / 4)
        spaced = np.geomspace(offset, offset + longest / 2, _LEVELS) - offset
        return np.array([float(f"{depth:.3g}") for depth in spaced])
    depths = np.unique(depths)
    floor = float(np.nanmin(surface.floor))
    levels = np.append(0.0, depths[depths > floor + 1e-9] - floor)
    # Depths above the highest ground are of use only with topography.
    if (
        len(levels) < 3
        or not np.isfinite(depths).all()
        or (depths[0] < 0 and not np.any(surface.floor))
    ):
        raise GeotomoError("depths must be at least three distinct depths below the surface")
    return levels


def interfaces_of(
    named: dict[str, np.ndarray], start: Start | None, physics: ColumnPhysics, keep_jumps: bool
) -> list[Interface]:
    """Those that were asked for, and the start's own if `keep_jumps`, from the top down."""
    found = []
    jumps = [] if start is None or start.is_volume else _jumps(start, physics)
    for name, depth in named.items():
        in_start = None if start is None else start.interfaces.get(name)
        if in_start is not None:
            in_start = np.where(in_start > 0, in_start, depth)
        if jumps:
            nearest = min(jumps, key=lambda jump: abs(np.log(jump / np.nanmedian(depth))))
            if abs(np.log(nearest / np.nanmedian(depth))) < 2 * _DEPTH_SPREAD[name]:
                jumps.remove(nearest)
                in_start = np.full(len(depth), nearest)
        found.append(Interface(name, depth, in_start))
    if keep_jumps and start is not None:
        cells = np.ones(len(start.surface.floor))
        found += [Interface("", jump * cells, jump * cells) for jump in jumps]
    return sorted(found, key=lambda one: np.nanmedian(one.depth))


def _jumps(start: Start, physics: ColumnPhysics) -> list[float]:
    size = np.abs(np.diff(np.log(start.vs[0])))
    if len(physics.vp_vs) == len(start.depth):
        size = np.maximum(size, np.abs(np.diff(np.log(physics.vp_vs))))
    depth = start.depth[1:]
    size[(np.diff(start.depth) > _SHARP * depth) | (depth <= 0)] = 0
    largest = np.argsort(-size)[:_MOST_JUMPS]
    return [float(depth[at]) for at in largest if size[at] > _LEAST_JUMP]


def lay_out(
    levels: np.ndarray,
    interfaces: list[Interface],
    physics: ColumnPhysics,
    start: Start | None,
    surface: Surface,
) -> Layout:
    """Put the interfaces among the levels, and read the start at the nodes."""
    deepest = 0.8 * levels[-1]
    for one in interfaces:
        if one.name and not 0 < np.nanmin(one.depth) <= np.nanmedian(one.depth) < deepest:
            raise GeotomoError(
                f"the {one.name} must lie between 0 and {deepest:.3g} km below the solid's "
                f"surface, not at {np.nanmin(one.depth):.3g} km; the periods, or depths=, reach "
                "no deeper"
            )
    interfaces = [one for one in interfaces if np.nanmedian(one.depth) < deepest]
    usual = [float(np.nanmedian(one.depth)) for one in interfaces]
    if len({*usual}) < len(usual):
        raise GeotomoError("two interfaces have the same depth")
    nodes = levels
    for place in usual:
        gap = np.interp(place, levels[1:], np.diff(levels))
        nodes = nodes[(np.abs(nodes - place) > 0.3 * gap) | (nodes == 0) | (nodes == levels[-1])]
    column = Column(np.sort([*nodes, *usual, *usual]), physics)
    count = len(surface.floor)
    depth = None
    if interfaces:
        means = np.column_stack([one.depth for one in interfaces])
        depth = column.stretch(np.exp(in_order(column, np.log(means))))
    water = None if surface.is_level else surface.water
    nothing = Nodes(np.full((count, len(column.depths)), np.nan), depth, water_depth=water)
    if start is None:
        return Layout(column, interfaces, nothing)
    own = [one.depth if one.in_start is None else one.in_start for one in interfaces]
    read_at = column.stretch(np.reshape(own, (len(own), count)).T)
    read_at = sharpened(column, read_at, interfaces)
    ratio, density = (
        _rock_of(start, volume, physics.knots, profile, read_at, bool(interfaces))
        for volume, profile in ((start.vp_vs, physics.vp_vs), (start.density, physics.density))
    )
    read = nothing._replace(vs=start.sample(start.vs, read_at), vp_vs=ratio, density=density)
    return Layout(column, interfaces, read)


def _rock_of(
    start: Start,
    volume: np.ndarray | None,
    knots: np.ndarray,
    profile: np.ndarray,
    depths: np.ndarray,
    has_interfaces: bool,
) -> np.ndarray | None:
    """Vp/Vs or density at each cell's nodes, unless the column's own will do."""
    if volume is not None:
        values = start.sample(volume, depths)
        if np.isnan(values).all():
            return None
        return np.where(np.isnan(values), np.nanmedian(values, axis=0), values)
    return np.interp(depths, knots, profile) if len(profile) and has_interfaces else None


def sharpened(column: Column, depths: np.ndarray, interfaces: list[Interface]) -> np.ndarray:
    """The depths at which to read a profile, so that it jumps at each interface."""
    read_at = depths.copy()
    for node, one in zip(column.interfaces, interfaces, strict=True):
        above, below = _SHARPENING if one.in_start is None else _OFF_RAMP
        depth = depths[..., node, None]
        read_at[..., : node + 1] = np.minimum(read_at[..., : node + 1], above * depth)
        read_at[..., node + 1 :] = np.maximum(read_at[..., node + 1 :], below * depth)
    return read_at


def in_order(column: Column, ln_depth: np.ndarray) -> np.ndarray:
    """The nearest ln depths of the interfaces that leave room for the nodes between them."""
    room = 0.02 * np.arange(ln_depth.shape[-1])
    spaced = np.maximum.accumulate(ln_depth - room, axis=-1)
    bottom = np.log(column.depths[-1])
    return np.clip(spaced, bottom - 10, bottom - 0.05 - room[-1]) + room
