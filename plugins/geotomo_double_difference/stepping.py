"""Gauss-Newton steps of linked events, until they are small beside the events' errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geotomo.forward import Earth
from geotomo.inverse import (
    DifferentialTimes,
    LinearSystem,
    LinkedEvents,
    ModelSpace,
    Solution,
    Stepping,
    offsets_between,
    solve,
)
from geotomo.location import Surface
from geotomo.progress import progress
from geotomo_double_difference.equations import TIME, NormalEquations, PairGraph, sum_by
from geotomo_double_difference.network import Network

DEPTH = 2

# Shares of the typical distance from an event to its nearest station.
_LONGEST_STEP = 0.3
_RETRACE = 0.02
# The share of the noise by which an extrapolated time may be wrong.
_CURVATURE = 0.03
# The search ends when all but a few events step by less than this share of their error.
_SETTLED = 0.25
_RESTLESS = 0.02
_TOLERANCE = 1e-3
_DEEPEST = 800.0
_PINNED = 1e3


@dataclass(frozen=True, eq=False)
class Relocation:
    """A solution, with its equations and each event's last step in km, east, north and down."""

    term: DifferentialTimes
    solution: Solution
    equations: NormalEquations
    last_step: np.ndarray
    at_surface: np.ndarray
    reach: np.ndarray
    settled: bool


class Relocator:
    """Relocates a network's events. Clusters without absolute times keep their centroid."""

    def __init__(self, network: Network, earth: Earth, surface: Surface) -> None:
        self._network = network
        self._surface = surface
        self._held = ~network.is_anchored
        self._graph = PairGraph(network.links)
        self.term = DifferentialTimes(network.links, earth, network.cluster)
        self._start = self.term.catalogue
        self._start[:, DEPTH] = np.maximum(self._start[:, DEPTH], self._ground(self._start))
        self._reach = _nearest_stations(network, self._start)
        typical = float(np.median(self._reach))
        self._reach = np.maximum(self._reach, typical / 2)
        events = LinkedEvents(self._start, surface, reach=typical, max_depth=_DEEPEST)
        self.space = ModelSpace(events=events)
        self._damping = self.space.regulariser({}).diagonal().reshape(-1, 4) ** 2
        self._share = np.ones(len(self._start))
        self._step = np.zeros((len(self._start), 3))
        self._restless = 1.0

    def run(self, iterations: int) -> Relocation:
        """Step until the events have settled, or so many times."""
        solution: Any = None
        with progress("relocating", iterations) as advance:
            for count in range(1, iterations + 1):
                stepping = Stepping(count, line_search=(), solver=self._system, progress=False)
                solution = solve(self.space, [self.term], start=solution, stepping=stepping)
                advance()
                if settled := self._restless <= _RESTLESS:
                    break
        # The residuals that are reported are traced, and not extrapolated.
        self.term.retrace = 0.0
        at = self.term.linearise(solution.model, solution.linearisations[0])
        solution = Solution(
            solution.model,
            [at],
            [self.term.weigh(at)],
            iterations=solution.iterations,
            converged=solution.converged,
        )
        return Relocation(
            term=self.term,
            solution=solution,
            equations=self._equations(solution, solution.weights[0].total),
            last_step=self._step,
            at_surface=self._is_at_surface(solution),
            reach=self._reach,
            settled=settled,
        )

    def step(self, solution: Solution, weights: np.ndarray) -> tuple[np.ndarray, bool]:
        """The next step of every event, and whether its solver converged."""
        self._limit_extrapolation(solution)
        equations = self._equations(solution, weights)
        rhs = equations.pull(weights * solution.residuals[0])
        rises = np.einsum("ij,ij->i", np.linalg.inv(equations.diagonal)[:, DEPTH], rhs) < 0
        pinned = self._is_at_surface(solution) & rises
        equations.diagonal[pinned, DEPTH, DEPTH] *= _PINNED
        step, converged = equations.solve(rhs, _TOLERANCE)
        own = self._within_clusters(step)
        common = step - own

        # An event that crosses an interface and back must take shorter steps to settle.
        turned = np.sum((own[:, :TIME] + self._step / 2) * self._step, axis=1) < 0
        self._share = np.where(turned, self._share / 2, np.minimum(1.25 * self._share, 1))
        longest = _LONGEST_STEP * self._reach
        own = _shortened(own, longest) * self._share[:, None]
        cluster, sizes = self._network.cluster, self._network.sizes
        step = own + _shortened(common, np.bincount(cluster, longest)[cluster] / sizes)
        self._step = own[:, :TIME]
        error = np.sqrt(np.einsum("ijj->i", equations.inverse[:, :TIME, :TIME]))
        length = np.maximum(*(np.linalg.norm(one[:, :TIME], axis=1) for one in (own, common)))
        self._restless = float(np.mean(length > _SETTLED * error))

        hypocentres = solution.model["events"]
        offsets = np.column_stack([offsets_between(self._start, hypocentres), hypocentres[:, TIME]])
        drift = sum_by(cluster, offsets + step) * (self._held / np.bincount(cluster))[:, None]
        return (step - drift[cluster]).ravel(), converged

    def _within_clusters(self, step: np.ndarray) -> np.ndarray:
        cluster, sizes = self._network.cluster, self._network.sizes
        return step - sum_by(cluster, step)[cluster] * ((sizes > 1) / sizes)[:, None]

    def _system(self, solution: Solution) -> LinearSystem:
        return _Step(self, solution)

    def _equations(self, solution: Solution, weights: np.ndarray) -> NormalEquations:
        gradient = solution.linearisations[0].state.gradient
        design = np.column_stack([gradient, np.ones(len(gradient))])
        return NormalEquations(self._network.links, self._graph, design, weights, self._damping)

    def _limit_extrapolation(self, solution: Solution) -> None:
        """A time is extrapolated while the wavefront's curvature is lost in the noise."""
        at = solution.linearisations[0]
        noise = self.term.levels(at).table["noise"].min()
        slowness = np.abs(at.state.gradient[:1000]).max()
        reach = np.median(self._reach)
        tolerable = np.sqrt(2 * _CURVATURE * noise * reach / slowness)
        self.term.retrace = float(min(tolerable, _RETRACE * reach))

    def _ground(self, hypocentres: np.ndarray) -> np.ndarray:
        return self._surface.depth(hypocentres[:, 0], hypocentres[:, 1])

    def _is_at_surface(self, solution: Solution) -> np.ndarray:
        hypocentres = solution.model["events"]
        return hypocentres[:, DEPTH] < self._ground(hypocentres) + 1e-3 * self._reach


class _Step(LinearSystem):
    """What the engine asks for a step."""

    def __init__(self, relocator: Relocator, solution: Solution) -> None:
        super().__init__(relocator.space, solution.residuals[0], None)
        self._relocator = relocator
        self._solution = solution

    def solve(self, weights: np.ndarray, *_: Any, **__: Any) -> tuple[np.ndarray, bool]:
        return self._relocator.step(self._solution, weights)


def _shortened(step: np.ndarray, longest: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(step[:, :TIME], axis=1)
    return step * (longest / np.maximum(length, longest))[:, None]


def _nearest_stations(network: Network, hypocentres: np.ndarray) -> np.ndarray:
    """The km from each event to the nearest station that recorded it."""
    rays = network.links.rays
    stations = network.links.stations[["longitude", "latitude", "depth"]].to_numpy(float)
    distance = np.linalg.norm(
        offsets_between(hypocentres[rays.event], stations[rays.station]), axis=1
    )
    return np.minimum.reduceat(distance, np.searchsorted(rays.event, np.arange(len(hypocentres))))
