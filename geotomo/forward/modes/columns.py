"""Columns whose Vs is linear between nodes: their observables and Jacobians, many at a time."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled
from geotomo.errors import GeotomoError, unknown
from geotomo.forward.modes.stacks import (
    ColumnPhysics,
    Layers,
    Observables,
    column_kernels,
    column_values,
    rock_properties,
)
from geotomo.schema.layers import layering

_UNKNOWNS = ("ln_vs", "ln_vp_vs", "depth")


class Nodes(NamedTuple):
    """The values at a `Column`'s nodes, shaped (node,) or (column, node).

    Attributes
    ----------
    vs
        In km/s.
    depth
        Km below the solid's surface, if the nodes have moved from the column's own depths.
    vp_vs, density
        If they differ from what the column's physics gives.
    water_depth
        In km, one for each column, if it differs from that of the physics.
    """

    vs: np.ndarray
    depth: np.ndarray | None = None
    vp_vs: np.ndarray | None = None
    density: np.ndarray | None = None
    water_depth: np.ndarray | float | None = None


class Column:
    """Nodes in depth, with Vs linear between them and constant below the last.

    Parameters
    ----------
    depths
        Ascending, in km below the solid's surface, from 0. A depth given twice is an interface,
        with one node above it and one below. Vp/Vs and density by depth are read at these
        depths, and move with the nodes.

    Examples
    --------
    >>> from geotomo.forward import column_physics, observables
    >>> column = Column([0, 35, 35, 100], column_physics(wavelength=200))
    >>> data, nodes = observables([10, 40]), Nodes(np.array([3.2, 3.9, 4.4, 4.5]))
    >>> velocity, roots = column.predict(data, nodes)
    >>> velocity.round(2)
    array([3.18, 3.9 ])
    >>> column.jacobian(data, nodes, roots)["ln_vs"].shape
    (2, 4)
    """

    def __init__(self, depths: Sequence[float] | np.ndarray, physics: ColumnPhysics) -> None:
        self.depths = np.array(depths, float)
        if self.depths.ndim != 1 or len(self.depths) < 2 or self.depths[0] != 0:
            raise GeotomoError("a column needs at least two depths, the first of them 0")
        self._thickness, self._weights = layering(self.depths)
        self._tops = self.interpolation(np.cumsum(self._thickness) - self._thickness, snap=True)
        self._vp_vs = self._at_nodes(physics.knots, physics.vp_vs)
        self._density = self._at_nodes(physics.knots, physics.density)
        # The layers between nodes are thin already, and only the half-space needs cutting.
        below = physics.cuts[physics.cuts > self.depths[-1]] if physics.spherical else np.empty(0)
        self.physics = physics._replace(cuts=below)

    @property
    def interfaces(self) -> np.ndarray:
        """The number of the node just above each interface."""
        return np.flatnonzero(np.diff(self.depths) == 0)

    @cached_property
    def stretching(self) -> np.ndarray:
        """The (node, interface) derivatives of the nodes' depths by those of the interfaces."""
        anchors = np.unique([0, *self.depths[self.interfaces], self.depths[-1]])
        hats = [
            np.interp(self.depths, anchors, anchors == at) for at in self.depths[self.interfaces]
        ]
        return np.reshape(hats, (-1, len(self.depths))).T

    def stretch(self, interfaces: np.ndarray) -> np.ndarray:
        """The nodes' depths when the interfaces are at other depths, and the last node stays."""
        return self.depths + (interfaces - self.depths[self.interfaces]) @ self.stretching.T

    def interpolation(self, depths: np.ndarray, *, snap: bool = False) -> np.ndarray:
        """The (depth, node) matrix that gives values at other depths; on an interface, below it.

        With `snap`, a depth that rounding has put just above a node counts as on it.
        """
        reach = np.asarray(depths) * (1 + 1e-9 * snap)
        upper = np.clip(np.searchsorted(self.depths, reach, "right") - 1, 0, len(self.depths) - 2)
        step = np.diff(self.depths)[upper]
        share = np.divide(depths - self.depths[upper], step, np.ones(len(step)), where=step > 0)
        weights = np.zeros((len(upper), len(self.depths)))
        rows = np.arange(len(upper))
        weights[rows, upper + 1] = np.clip(share, 0, 1)
        weights[rows, upper] = 1 - weights[rows, upper + 1]
        return weights

    def sample(self, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A profile's values at the nodes. Each node of an interface takes its own side."""
        side = np.ones(len(self.depths))
        side[self.interfaces] = -1
        return np.interp(self.depths * (1 + 1e-9 * side), knots, values)

    def properties(self, nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
        """Vp in km/s and density in g/cm³, at the nodes."""
        shape = np.shape(nodes.vs)
        ratio, density = (
            np.empty(0) if one is None else np.array(np.broadcast_to(one, shape), float).ravel()
            for one in self._own(nodes)
        )
        vs = np.array(nodes.vs, float).ravel()
        points = Layers(vs, vs, ratio, density)
        vp, density = rock_properties(self.physics, points, np.zeros(len(vs)))
        return vp.reshape(shape), density.reshape(shape)

    def predict(
        self, data: Observables, nodes: Nodes, roots: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The data of each column (see `column_values`), and their phase velocities.

        `roots` are the phase velocities of a nearby model, which make the search quicker.
        """
        shape = (*nodes.vs.shape[:-1], len(data.period))
        layers, water = self._layers(nodes)
        phase = np.full(shape, np.nan) if roots is None else np.array(roots, float, order="C")
        if phase.shape != shape:
            raise GeotomoError(f"roots must have the shape {shape}, not {phase.shape}")
        values = _many_values(self.physics, layers, water, data, phase.reshape(-1, shape[-1]))
        return values.reshape(shape), phase

    def jacobian(
        self, data: Observables, nodes: Nodes, roots: np.ndarray, by: Sequence[str] = ("ln_vs",)
    ) -> dict[str, np.ndarray]:
        """Derivatives of `predict`, shaped (..., datum, node), at the `roots` that it found.

        They are by "ln_vs", with Vp and density following; by "ln_vp_vs", with Vs fixed and
        density following; and by each node's "depth" in km. Move an interface's two nodes
        together, and add their derivatives. They are 0 where there is no mode.
        """
        for name in {*by} - {*_UNKNOWNS}:
            raise unknown("derivative", name, _UNKNOWNS)
        layers, water = self._layers(nodes)
        phase = np.ascontiguousarray(roots, float).reshape(len(water), len(data.period))
        kernels = _many_kernels(
            self.physics, layers, water, data, phase, "ln_vp_vs" in by, "depth" in by
        )
        result = {
            "ln_vs": (kernels[0] / layers.vs[:, None]) @ self._weights * nodes.vs[..., None, :]
        }
        if "ln_vp_vs" in by:
            ratio = self._own(nodes)[0]
            result["ln_vp_vs"] = (
                kernels[1] @ self._weights
                if ratio is None
                else (kernels[1] / layers.vp_vs[:, None]) @ self._weights * ratio[..., None, :]
            )
        if "depth" in by:
            result["depth"] = kernels[2] @ self._tops
        shape = (*nodes.vs.shape[:-1], len(data.period), len(self.depths))
        return {name: result[name].reshape(shape) for name in by}

    def _at_nodes(self, knots: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        return self.sample(knots, values) if len(values) else None

    def _own(self, nodes: Nodes) -> tuple[np.ndarray | None, np.ndarray | None]:
        return (
            self._vp_vs if nodes.vp_vs is None else nodes.vp_vs,
            self._density if nodes.density is None else nodes.density,
        )

    def _layers(self, nodes: Nodes) -> tuple[Layers, np.ndarray]:
        """Layers with a row for each column, and each column's water depth."""
        vs = nodes.vs.reshape(-1, nodes.vs.shape[-1]) @ self._weights.T
        thickness = np.zeros(vs.shape)
        if nodes.depth is None:
            thickness[:] = self._thickness
        else:
            thickness[:, :-1] = np.diff(nodes.depth.reshape(-1, len(self.depths)) @ self._tops.T)
        ratio, density = (
            np.empty((len(vs), 0))
            if one is None
            else np.zeros(vs.shape) + one.reshape(-1, len(self.depths)) @ self._weights.T
            for one in self._own(nodes)
        )
        water = np.empty(len(vs))
        given = nodes.water_depth
        water[:] = self.physics.water_depth if given is None else np.ravel(given)
        return Layers(thickness, vs, ratio, density), water


@compiled
def _one_of(
    physics: ColumnPhysics, layers: Layers, water: np.ndarray, row: int
) -> tuple[ColumnPhysics, Layers]:
    own = ColumnPhysics(
        physics.knots,
        physics.vp_vs,
        physics.density,
        physics.vp_vs_table,
        physics.density_table,
        physics.cuts,
        physics.spherical,
        water[row],
        physics.water_vp,
        physics.water_density,
    )
    return own, Layers(
        layers.thickness[row], layers.vs[row], layers.vp_vs[row], layers.density[row]
    )


@compiled
def _many_values(
    physics: ColumnPhysics, layers: Layers, water: np.ndarray, data: Observables, phase: np.ndarray
) -> np.ndarray:
    values = np.empty(phase.shape)
    for row in range(len(phase)):
        own, stack = _one_of(physics, layers, water, row)
        column_values(own, stack, data, phase[row], values[row])
    return values


@compiled
def _many_kernels(
    physics: ColumnPhysics,
    layers: Layers,
    water: np.ndarray,
    data: Observables,
    phase: np.ndarray,
    by_vp: bool,
    by_depth: bool,
) -> np.ndarray:
    count = layers.vs.shape[1]
    kernels = np.empty((3, len(phase), phase.shape[1], count))
    for row in range(len(phase)):
        own, stack = _one_of(physics, layers, water, row)
        found = column_kernels(own, stack, data, phase[row], by_vp, by_depth)
        for which in range(3):
            for datum in range(phase.shape[1]):
                for layer in range(count):
                    kernels[which, row, datum, layer] = found[which, datum, layer]
    return kernels
