"""What a chain samples: the mesh, the physics, the prior and the picks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from geotomo import GeotomoError
from geotomo.forward import observables
from geotomo.geometry import Grid, to_local
from geotomo.inverse import Measurements
from geotomo_transdimensional.columns import Physics
from geotomo_transdimensional.ground import Ground, check_rock
from geotomo_transdimensional.state import Picks, Prior
from geotomo_transdimensional.voronoi import Mesh

_TILE = 6
_MAX_RETRACINGS = 10
_TABULATED = 4097
LOCAL_BIRTHS = 0.7
DELAYED_ACCEPTANCE = True


class Slot(NamedTuple):
    """One period of one wave, velocity type and mode."""

    labels: dict[str, Any]
    picks: Measurements

    @property
    def mode(self) -> int:
        return int(self.labels.get("mode", 0))


@dataclass(frozen=True)
class PriorOptions:
    """The ranges of the priors, and the low-velocity rule. None is from the data."""

    cells: tuple[int, int]
    velocity: np.ndarray | None
    noise_a: np.ndarray | None
    noise_b: np.ndarray | None
    least_vs: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Problem:
    """One 3-D model for all the slots or, without `depths`, the map of one."""

    slots: Sequence[Slot]
    depths: np.ndarray | None
    stretch: float
    mesh: Mesh
    physics: Physics
    prior: Prior
    prior_only: bool
    retrace: int | None
    first_profile: tuple[np.ndarray, np.ndarray] | None
    """The depths below the solid's surface and the Vs of a 1-D start."""
    delayed: bool
    """Whether proposals are first judged by depth kernels."""

    @classmethod
    def of(
        cls,
        slots: Sequence[Slot],
        *,
        depths: np.ndarray | None,
        stretch: float | None,
        priors: PriorOptions,
        ground: Ground,
        prior_only: bool,
        retrace: int | None,
    ) -> "Problem":
        grid = slots[0].picks.grid
        levels = np.zeros(1) if depths is None else depths
        west, east, south, north = grid.region
        if east - west > 120 or max(-south, north) > 85:
            raise GeotomoError(
                "Voronoi cells are laid on a regional plane: at most 120° wide, and 5° from a pole"
            )
        edges = to_local(grid.longitude_edges, grid.latitude_edges[:, None], origin_of(grid))
        if stretch is None:
            # Cells are then about as many down the model as across it.
            stretch = (
                1.0 if depths is None else max(float(np.sqrt(grid.area.sum()) / depths[-1]), 1.0)
            )
        box = np.array([[one.min(), one.max()] for one in (*edges, stretch * levels)])
        times = np.concatenate([picks.time for _, picks in slots])
        a = (1e-5, 0.2) if priors.noise_a is None else priors.noise_a
        b = (0, 0.3 * np.median(times)) if priors.noise_b is None else priors.noise_b
        # Noise changes by factors, so it never reaches 0.
        noise = np.array([[max(low, 1e-7 * high), high] for low, high in (a, b)], dtype=float)
        prior = Prior(box, noise, *priors.cells, LOCAL_BIRTHS)
        mesh = _mesh(grid, levels, stretch)
        return cls(
            slots=slots,
            depths=depths,
            stretch=stretch,
            mesh=mesh,
            physics=_physics(slots, depths is not None, priors, column_setting(ground, mesh)),
            prior=prior,
            prior_only=prior_only,
            retrace=retrace,
            first_profile=ground.profile,
            delayed=DELAYED_ACCEPTANCE and depths is not None and not prior_only,
        )

    @property
    def grid(self) -> Grid:
        return self.slots[0].picks.grid

    @property
    def segment(self) -> int:
        """The steps between two rebuildings of the state: a whole number of retracings."""
        usual = 20_000 if self.depths is None else 2000
        if self.retrace is None:
            return usual
        return self.retrace * min(max(usual // self.retrace, 1), _MAX_RETRACINGS)

    @cached_property
    def straight(self) -> tuple[Picks, sparse.csc_array]:
        return self._picks([picks.kernel for _, picks in self.slots])

    def bend_picks(self, slot: int, phase: np.ndarray) -> Measurements:
        """A slot's picks with rays through its phase velocities, which group times follow too."""
        return replace(self.slots[slot].picks, velocity_type="phase").bent_through(phase)

    def trace_bent_rays(self, phase: np.ndarray) -> tuple[Picks, sparse.csc_array]:
        return self._picks(
            [self.bend_picks(slot, speeds).kernel for slot, speeds in enumerate(phase.T)]
        )

    def _picks(self, kernels: list[sparse.csr_array]) -> tuple[Picks, sparse.csc_array]:
        """With the kernel whose columns are (grid column, slot), slot fastest."""
        count = len(kernels)
        used = slice(0 if self.prior_only else None)
        spread = [
            sparse.csr_array(
                (one.data, one.indices * count + slot, one.indptr),
                (one.shape[0], one.shape[1] * count),
            )[used]
            for slot, one in enumerate(kernels)
        ]
        kernel = sparse.vstack(spread, "csr").tocsc()
        time = np.concatenate([picks.time[used] for _, picks in self.slots])
        first = np.cumsum([0, *(one.shape[0] for one in spread)])
        crossed = np.diff(kernel.indptr[::count]) > 0
        compiled_picks = Picks(
            time=time,
            first=first,
            pointers=kernel.indptr.astype(np.int64),
            pick=kernel.indices.astype(np.int32),
            length=kernel.data,
            crossed=crossed,
        )
        return compiled_picks, kernel


def origin_of(grid: Grid) -> tuple[float, float]:
    return float(np.mean(grid.region[:2])), float(np.mean(grid.region[2:]))


def _mesh(grid: Grid, levels: np.ndarray, stretch: float) -> Mesh:
    x, y = (
        axis.ravel() for axis in to_local(grid.longitude, grid.latitude[:, None], origin_of(grid))
    )
    rows, columns = np.divmod(np.arange(grid.size), grid.shape[1])
    tile_of = np.unique(rows // _TILE * grid.size + columns // _TILE, return_inverse=True)[1]
    members = np.argsort(tile_of, kind="stable")
    first = np.searchsorted(tile_of[members], np.arange(tile_of.max() + 2))
    boxes = np.stack(
        [
            extreme.reduceat(axis[members], first[:-1])
            for axis in (x, y)
            for extreme in (np.minimum, np.maximum)
        ],
        axis=1,
    )
    return Mesh(
        x=x,
        y=y,
        z=stretch * levels,
        tops=np.append(0, (levels[1:] + levels[:-1]) / 2),
        members=members,
        first=first,
        boxes=boxes,
    )


def column_setting(ground: Ground, mesh: Mesh) -> dict[str, Any]:
    """The fields of `Physics` that say what lies at and below each column's surface."""
    # A level of which the surface leaves only a sliver gives way to the next.
    slack = 1e-3 * np.diff(mesh.tops).min(initial=1.0)
    top_level = np.maximum(np.searchsorted(mesh.tops, ground.floor + slack, "right") - 1, 0)
    return {
        "top_level": top_level,
        "floor": ground.floor,
        "water": ground.water,
        "column": ground.physics,
    }


def _physics(
    slots: Sequence[Slot], layered: bool, priors: PriorOptions, setting: dict[str, Any]
) -> Physics:
    speeds = np.concatenate([picks.distance / picks.time for _, picks in slots])
    kinds = [labels.get("velocity_type", "phase") for labels, _ in slots]
    if priors.velocity is None:
        # Vs exceeds the phase velocity, and the group velocity by more.
        above = 1.3 + layered * (0.1 + 0.25 * ("group" in kinds))
        slowest, fastest = np.quantile(speeds, [0.005, 0.995]) * [0.65, above]
    else:
        slowest, fastest = priors.velocity
    vs = np.linspace(slowest, fastest, _TABULATED)
    least_vs = np.array(np.broadcast_to(priors.least_vs(vs), vs.shape), dtype=float)
    if not np.isfinite(least_vs).all():
        raise GeotomoError(
            f"low_velocity must give a number for Vs from {slowest:.3g} to {fastest:.3g} km/s"
        )
    if layered:
        check_rock(setting["column"], slowest, fastest)
    return Physics(
        layered=layered,
        slots=len(slots),
        least_vs=least_vs,
        slowest=float(slowest),
        fastest=float(fastest),
        observables=observables(
            [labels["period"] for labels, _ in slots],
            wave=[labels.get("wave", "rayleigh") for labels, _ in slots],
            kind=kinds,
            mode=[slot.mode for slot in slots],
        ),
        phase_kinds=np.zeros(len(slots), np.int64),
        **setting,
    )
