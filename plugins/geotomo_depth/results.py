"""From the cells' fits to a 1-D model or a volume on one axis of depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr

from geotomo.forward import Nodes
from geotomo.inverse import Surface
from geotomo.schema import CellStatus
from geotomo_depth.column import Cell, CellInversion, Fitted
from geotomo_depth.layout import Layout
from geotomo_depth.statuses import status_of

# The middles of slices of the top 30 m, in km.
_TOP_30_M = (np.arange(60) + 0.5) * 0.0005
# A smooth profile spreads a step over this factor in depth, to either side.
_BLUR = 1.12
# An interface becomes a ramp this share of its depth thick, so that no depth is repeated.
_RAMP = 1e-3
# Where interfaces vary between cells, the axis has steps of this share of their depth.
_STEP = 0.025
_MOST_STEPS = 80


class Outcome(NamedTuple):
    """A solved cell. `std` is that of its model, and so relative."""

    nodes: Nodes
    std: np.ndarray
    vs30_std: float
    predicted: np.ndarray
    misfit: float
    status: CellStatus


def appraise_cell(inversion: CellInversion, assumed: str, cell: Cell, fitted: Fitted) -> Outcome:
    """`assumed` says where Vp/Vs is not known: "everywhere", in "soil", or "nowhere"."""
    column, vs = inversion.layout.column, fitted.nodes.vs
    ratio = None
    if assumed != "nowhere":
        ratio = inversion.prior.ratio_covariance(vs, of_rock=assumed == "everywhere")
    covariance = inversion.covariance(cell, fitted, ratio)
    depths = column.depths if fitted.nodes.depth is None else fitted.nodes.depth
    vs30, gradient = _vs30(inversion.layout, depths, vs)
    variance = covariance.diagonal().copy()
    if inversion.is_adaptive:
        variance[: len(vs)] += _hidden_steps(column.interfaces, depths, vs) ** 2
    return Outcome(
        nodes=fitted.nodes,
        std=np.sqrt(variance),
        vs30_std=vs30 * float(np.sqrt(gradient @ covariance @ gradient)),
        predicted=fitted.predicted,
        misfit=fitted.misfit,
        status=status_of(cell, fitted, inversion.data, depths),
    )


def _hidden_steps(interfaces: np.ndarray, depths: np.ndarray, vs: np.ndarray) -> np.ndarray:
    """The error of ln Vs from its gradient, which the data cannot tell from a step nearby."""
    changes = np.diff(np.log(vs))
    changes[interfaces] = 0
    smooth = np.append(0, np.cumsum(changes))
    above, below = (np.interp(depths * by, depths, smooth) for by in (1 / _BLUR, _BLUR))
    return (below - above) / 2


def _vs30(layout: Layout, depths: np.ndarray, vs: np.ndarray) -> tuple[float, np.ndarray]:
    """Vs30, and the derivatives of its log by the model."""
    place = np.interp(_TOP_30_M, depths, np.arange(len(vs)))
    upper = np.minimum(place.astype(int), len(vs) - 2)
    share = place - upper
    slowness = 1 / (vs[upper] + share * (vs[upper + 1] - vs[upper]))
    weight = slowness**2 / slowness.sum()
    by_vs = np.bincount(upper, weight * (1 - share), len(vs))
    by_vs += np.bincount(upper + 1, weight * share, len(vs))
    node = layout.column.interfaces
    delay = (1 / vs[node] - 1 / vs[node + 1]) * depths[node] * (depths[node] < 0.03)
    return 1 / slowness.mean(), np.append(by_vs * vs, -delay / (0.03 * slowness.mean()))


def _bounds(
    vs: np.ndarray, std: np.ndarray, chance: np.ndarray, passed: np.ndarray, jumps: np.ndarray
) -> dict[str, np.ndarray]:
    """The 5% and 95% quantiles of a profile, which are lopsided near an interface.

    `chance` is that of being below each interface, and `passed` is where the profile itself is.
    """
    other = np.where(passed > 0.5, -jumps, jumps)
    odds = np.where(passed > 0.5, 1 - chance, chance)
    nearest = np.arange(len(vs)), odds.argmax(axis=1)
    steps = np.linspace(-4, 4, 81)
    values = vs[:, None] + np.hstack(
        [std[:, None] * steps + by for by in (0, other[nearest][:, None])]
    )
    shares = np.repeat(np.column_stack([1 - odds[nearest], odds[nearest]]), len(steps), axis=1)
    weights = shares * np.tile(np.exp(-(steps**2) / 2), 2)
    low, high = np.quantile(values, [0.05, 0.95], axis=1, weights=weights, method="inverted_cdf")
    return {"vs_q05": np.maximum(low, 0)[None], "vs_q95": high[None]}


@dataclass(frozen=True)
class Assembly:
    """The outcomes of the cells that `solved` numbers among `cells`."""

    layout: Layout
    surface: Surface
    cells: xr.DataArray
    solved: np.ndarray
    outcomes: Sequence[Outcome]

    def on_cells(
        self, rows: Sequence | np.ndarray, *dims: str, fill: float = np.nan
    ) -> xr.Variable:
        """A row for each solved cell, as a variable along `dims` and the cells' dimensions."""
        rows = np.asarray(rows)
        values = np.full((self.cells.size, *rows.shape[1:]), fill, rows.dtype)
        values[self.solved] = rows
        shape = (*self.cells.shape, *rows.shape[1:])
        return xr.Variable((*self.cells.dims, *dims), values.reshape(shape)).transpose(*dims, ...)

    def nodes(self) -> Nodes:
        """Those of all solved cells."""
        fields = zip(*(outcome.nodes for outcome in self.outcomes), strict=True)
        return Nodes._make(None if rows[0] is None else np.array(rows) for rows in fields)

    def dataset(self, depths: np.ndarray | None) -> xr.Dataset:
        """The model and its tables of cells. `depths` are those that were asked for."""
        nodes, column = self.nodes(), self.layout.column
        count = len(column.depths)
        std = np.array([outcome.std for outcome in self.outcomes])
        vp, density = column.properties(nodes)
        profiles = {"vs": nodes.vs, "vs_std": nodes.vs * std[:, :count], "vp": vp}
        profiles["density"] = density
        if nodes.depth is None and not self.surface.floor.any() and not self.surface.water.any():
            axis = column.depths
        else:
            nodes = (
                nodes._replace(depth=np.zeros(vp.shape) + column.depths)
                if nodes.depth is None
                else nodes
            )
            axis, profiles = self._resampled(nodes, profiles, std[:, count:], depths)
        result = xr.Dataset(
            {name: self.on_cells(values, "depth") for name, values in profiles.items()},
            {"depth": axis, **self.cells.coords, **self._surface_coordinates()},
        )
        statuses = np.array([outcome.status for outcome in self.outcomes], np.int8)
        result.coords["cell_status"] = self.on_cells(statuses, fill=CellStatus.NO_DATA)
        for name, field in (("cell_misfit", "misfit"), ("vs30_std", "vs30_std")):
            result.coords[name] = self.on_cells([getattr(one, field) for one in self.outcomes])
        if nodes.depth is not None and self.layout.interfaces:
            result = self._with_interfaces(
                result, nodes.depth[:, column.interfaces], std[:, count:]
            )
        return result

    def _surface_coordinates(self) -> dict[str, xr.Variable]:
        floor, water = self.surface.floor, self.surface.water
        if not (floor.any() or water.any()):
            return {}
        found = (
            {"elevation": 0.0 - floor, "water_depth": water}
            if self.cells.ndim
            else {"elevation": 0.0 - floor}
        )
        return {
            name: xr.Variable(self.cells.dims, values.reshape(self.cells.shape))
            for name, values in found.items()
        }

    def _with_interfaces(
        self, result: xr.Dataset, depth: np.ndarray, std: np.ndarray
    ) -> xr.Dataset:
        on_axis = depth + self.surface.floor[self.solved, None]
        result.coords["interface_depth"] = self.on_cells(on_axis, "interface")
        result.coords["interface_depth_std"] = self.on_cells(depth * std, "interface")
        for at, interface in enumerate(self.layout.interfaces):
            if name := interface.name:
                own = on_axis[:, at].clip(0, 100) if name == "moho" else depth[:, at]
                result[f"{name}_depth"] = self.on_cells(own)
                result[f"{name}_depth_std"] = self.on_cells((depth * std)[:, at])
        return result

    def _resampled(
        self,
        nodes: Nodes,
        profiles: dict[str, np.ndarray],
        interface_std: np.ndarray,
        depths: np.ndarray | None,
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The profiles on one axis, from sea level. Above the solid a volume is NaN."""
        assert nodes.depth is not None
        floor, above = self.surface.floor[self.solved], self.layout.column.interfaces
        axis = self._axis(nodes.depth + floor[:, None], depths)
        found = {name: np.empty((len(floor), len(axis))) for name in profiles}
        for cell, own in enumerate(nodes.depth):
            below = axis - floor[cell]
            # A ramp as thick as a step of the axis keeps the interface's depth on average.
            step = np.diff(below)[np.clip(np.searchsorted(below, own[above]) - 1, 0, len(axis) - 2)]
            passed = np.clip((below[:, None] - own[above]) / step + 0.5, 0, 1)
            for name, values in profiles.items():
                jumps = values[cell, above + 1] - values[cell, above]
                smooth = values[cell] - (np.arange(len(own))[:, None] > above) @ jumps
                found[name][cell] = np.interp(below, own, smooth) + passed @ jumps
            # Near an interface, Vs may be that of its other side.
            chance = ndtr((below[:, None] / own[above] - 1) / interface_std[cell])
            wrong = chance * (1 - passed) ** 2 + (1 - chance) * passed**2
            jumps = nodes.vs[cell, above + 1] - nodes.vs[cell, above]
            if not self.cells.ndim and len(above):
                found |= _bounds(found["vs"][0], found["vs_std"][0], chance, passed, jumps)
            found["vs_std"][cell] = np.sqrt(found["vs_std"][cell] ** 2 + wrong @ jumps**2)
        physics = self.layout.column.physics
        water = {"vs": 0.0, "vs_std": 0.0, "vp": physics.water_vp, "density": physics.water_density}
        for name, values in found.items():
            values[axis < floor[:, None] - 1e-9] = (
                np.nan if self.cells.ndim else water.get(name, 0.0)
            )
        if self.cells.ndim and not len(physics.density) and nodes.density is None:
            found["density"] = self._density_by_rule(found)
        return axis, found

    def _density_by_rule(self, found: dict[str, np.ndarray]) -> np.ndarray:
        """So that the volume, as a start, is seen to have no density of its own."""
        points = Nodes(found["vs"], vp_vs=found["vp"] / found["vs"])
        return self.layout.column.properties(points)[1]

    def _axis(self, nodes: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        """Depths below sea level that hold every cell's nodes, exactly if there is one cell."""
        floor, above = nodes[:, 0], self.layout.column.interfaces
        if not self.cells.ndim:
            own = nodes[0].copy()
            half = _RAMP * (own[above] - own[0]) / 2
            own[above] -= half
            own[above + 1] += half
            water = self.surface.water[0]
            top = [own[0] - water, own[0] - _RAMP * water] if water else []
            given = np.empty(0) if depths is None else np.unique(depths)
            given = given[given >= own[0] - water]
            # A depth too near a node would make a sliver of a layer, so the node gives way.
            slack = _RAMP * np.gradient(own) / 4
            apart = np.abs(own[:, None] - given).min(axis=1, initial=np.inf) > slack
            return np.unique([*top, *own[apart], *given])
        if depths is not None:
            return np.unique([*np.ravel(depths), floor.min()])
        levels = self.layout.column.depths
        spans = [(floor.min(), floor.max(), levels[1] / 2)]
        for node in above:
            step = _STEP * float(np.median(nodes[:, node] - floor))
            spans.append((nodes[:, node].min() - step, nodes[:, node].max() + step, step))
        levels = np.unique(levels)
        # The cells' nodes lie between the levels, so these must be closer than the nodes.
        axis = np.union1d(levels, (levels[1:] + levels[:-1]) / 2) + floor.max()
        if self.surface.is_level and not len(above):
            axis = levels + floor.max()
        for top, bottom, step in spans:
            count = min(int(np.ceil((bottom - top) / step)), _MOST_STEPS)
            fine = np.linspace(top, bottom, count + 1)
            beside = (axis < top - step / 2) | (axis > bottom + step / 2) | (axis == axis[0])
            axis = np.union1d(axis[beside], fine)
        return np.union1d(floor.min(), axis[axis > floor.min() + 1e-9])
