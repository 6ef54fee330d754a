"""Moving hypocentres off the search grid, with exact times in any model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geotomo.forward.body.earth import Earth
from geotomo.geometry.sphere import from_local
from geotomo.location.picks import Noise, Picks
from geotomo.location.surface import Surface

# A gain in misfit below this, in squared standard deviations, moves an event by a small part of
# its error.
_SETTLED, _WORTH_TRACING = 0.01, 0.2
# Where depth trades off against origin time, kilometres still hang on far smaller gains.
_EXHAUSTED = 1e-8


@dataclass(frozen=True)
class Location:
    """Hypocentres, and the picks' rays from them.

    Attributes
    ----------
    hypocentres
        (longitude, latitude, depth, origin shift) of each event.
    design
        Each time's derivatives by its event's movement east, north and down, and its origin time.
    later
        Picks whose crustal label means a later arrival than the first, here.
    settled, pinned
        Events that would move no further; and those held by the ground or the greatest depth.
    kernel
        On request, the rays' time kernel, which spares an inversion from tracing them again.
    model_covariance
        What the errors of the model add to each event's 4 × 4 covariance, if they are known.
    """

    hypocentres: np.ndarray
    residual: np.ndarray
    design: np.ndarray
    later: np.ndarray
    settled: np.ndarray
    pinned: np.ndarray
    kernel: sparse.csr_array | None = None
    model_covariance: np.ndarray | None = None

    def weights(self, picks: Picks, noise: Noise) -> np.ndarray:
        """The inverse variance that each pick counts with; 0 if it is not used."""
        return picks.weight * ~self.later * noise.weights(picks.wave, self.residual)

    def in_use(self, picks: Picks, noise: Noise) -> np.ndarray:
        """Which picks have any weight."""
        return self.weights(picks, noise) > 0

    def errors(self, picks: Picks, noise: Noise) -> np.ndarray:
        """Each event's largest horizontal, its vertical and its time error."""
        weights = self.in_use(picks, noise) * picks.weight / noise.sigma[picks.wave] ** 2
        covariance = np.linalg.inv(normal_matrices(picks, self.design, weights) + 1e-7 * np.eye(4))
        covariance *= picks.free[:, :, None]
        # An event that fits worse than the rest is less sure than its geometry says.
        freedom = np.maximum(picks.total(weights > 0) - picks.free.sum(axis=1), 1)
        covariance *= np.maximum(picks.total(weights * self.residual**2) / freedom, 1)[
            :, None, None
        ]
        if self.model_covariance is not None:
            covariance += self.model_covariance
        widest = np.linalg.eigvalsh(covariance[:, :2, :2])[:, 1]
        return np.sqrt(np.abs([widest, covariance[:, 2, 2], covariance[:, 3, 3]])).T


def normal_matrices(picks: Picks, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each event's 4 × 4 normal matrix."""
    return picks.total(weights[:, None, None] * design[:, :, None] * design[:, None])


def moved(
    hypocentres: np.ndarray, step: np.ndarray, surface: Surface, max_depth: float
) -> np.ndarray:
    """Hypocentres after steps east, north, down and in time, kept between ground and
    `max_depth`."""
    longitude, latitude = from_local(step[:, 0], step[:, 1], (hypocentres[:, 0], hypocentres[:, 1]))
    depth = np.clip(hypocentres[:, 2] + step[:, 2], surface.depth(longitude, latitude), max_depth)
    return np.stack([longitude, latitude, depth, hypocentres[:, 3] + step[:, 3]], axis=1)


def refine(
    earth: Earth,
    picks: Picks,
    hypocentres: np.ndarray,
    noise: Noise,
    surface: Surface,
    *,
    max_depth: float,
    steps: int,
    step: np.ndarray | None = None,
    for_inversion: bool = False,
    thorough: bool = False,
    held: np.ndarray | None = None,
) -> Location:
    """Up to `steps` damped Gauss-Newton steps, after an optional first `step` from a joint
    inversion.

    Only events that still gain are traced again. `for_inversion` keeps the kernel, and leaves
    small gains to the inversion's own step. `thorough` follows even a flat valley to its end.
    The events that `held` marks take no steps.
    """
    count = len(hypocentres)
    step = np.zeros((count, 4)) if step is None else step
    # The rest of a step that ends in the air would be wrong without its rise.
    grounded = hypocentres[:, 2] + step[:, 2] >= surface.depth(*hypocentres[:, :2].T) - 1e-6
    state = _traced(
        earth,
        picks,
        moved(hypocentres, step * grounded[:, None], surface, max_depth),
        noise,
        for_inversion,
    )
    kernels, kernel_row = [state.kernel], np.arange(len(picks))
    weight = picks.weight * ~state.later
    trust = np.full(count, picks.spread * float(earth.velocity[0].min()))
    if thorough:
        trust *= 100  # or the damping alone would make a flat valley look settled
    active = np.ones(count, dtype=bool)
    least_gain = _WORTH_TRACING if for_inversion else _EXHAUSTED if thorough else _SETTLED
    for remaining in range(steps, -1, -1):
        part = picks.of_events(active)
        rows = np.flatnonzero(active[picks.event])
        events = np.flatnonzero(active)
        here = state.hypocentres[events]
        room = surface.depth(here[:, 0], here[:, 1]) - here[:, 2], max_depth - here[:, 2]
        cost = part.total(weight[rows] * noise.cost(part.wave, state.residual[rows]))
        move, expected = _propose(
            part, state.residual[rows], state.design[rows], weight[rows], noise, trust[events], room
        )
        gaining = cost - expected > least_gain
        if held is not None:
            gaining &= ~held[events]
        active[events] = gaining
        if not remaining or not active.any():
            break
        part, rows, events = part.of_events(gaining), rows[gaining[part.event]], events[gaining]
        trial = _traced(
            earth,
            part,
            moved(here[gaining], move[gaining], surface, max_depth),
            noise,
            for_inversion,
        )
        better = part.total(weight[rows] * noise.cost(part.wave, trial.residual)) < cost[gaining]
        length = np.linalg.norm(move[gaining, :3], axis=1)
        trust[events] = np.where(
            better,
            # In a flat valley steps stay far shorter than the trust that damps them.
            np.maximum(trust[events] * (2 if thorough else 1), 2 * length),
            np.minimum(trust[events], length) / 4 + 1e-9,
        )
        state.hypocentres[events[better]] = trial.hypocentres[better]
        improved = better[part.event]
        if trial.kernel is not None:
            stacked = sum(one.shape[0] for one in kernels if one is not None)
            kernel_row[rows[improved]] = stacked + np.flatnonzero(improved)
            kernels.append(trial.kernel)
        for name in ("residual", "design", "later"):
            getattr(state, name)[rows[improved]] = getattr(trial, name)[improved]
    kernel = sparse.vstack(kernels, "csr")[kernel_row] if kernels[1:] else state.kernel
    depth, margin = state.hypocentres[:, 2], 1e-3 * picks.spread * earth.velocity[0].min()
    pinned = (depth < surface.depth(*state.hypocentres[:, :2].T) + margin) | (
        depth > max_depth - margin
    )
    return replace(state, settled=~active, pinned=pinned & ~picks.is_placed, kernel=kernel)


def _traced(
    earth: Earth, picks: Picks, hypocentres: np.ndarray, noise: Noise, kernel: bool
) -> Location:
    if picks.known is not None:
        hypocentres = np.where(picks.free, hypocentres, picks.known)
    traced = earth.trace(picks.rays(hypocentres), kernel="time" if kernel else None)
    return Location(
        hypocentres,
        residual=picks.time - hypocentres[picks.event, 3] - traced.time,
        design=np.column_stack([traced.gradient, np.ones(len(picks))]) * picks.free[picks.event],
        later=picks.crustal & (traced.crustal_delay > noise.sigma[picks.wave]),
        settled=np.zeros(len(hypocentres), dtype=bool),
        pinned=np.zeros(len(hypocentres), dtype=bool),
        kernel=traced.kernel,
    )


def _propose(
    picks: Picks,
    residual: np.ndarray,
    design: np.ndarray,
    weight: np.ndarray,
    noise: Noise,
    trust: np.ndarray,
    room: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The robust step of each event if times were linear in it, and the misfit it would leave."""
    damping = np.eye(4) * np.stack([*[trust**-2.0] * 3, np.full(len(trust), 1e-9)], axis=1)[:, None]
    left = residual
    for _ in range(4):
        weights = weight * noise.weights(picks.wave, left)
        normal = normal_matrices(picks, design, weights) + damping
        sides = np.stack(
            [
                picks.total((weights * residual)[:, None] * design),
                np.tile([0, 0, 1.0, 0], (len(trust), 1)),
            ],
            axis=2,
        )
        step, by_depth = np.moveaxis(np.linalg.solve(normal, sides), 2, 0)
        # The least-squares step with its depth held at the ground, if it would pass it.
        step = (
            step + by_depth * ((np.clip(step[:, 2], *room) - step[:, 2]) / by_depth[:, 2])[:, None]
        )
        left = residual - np.einsum("ij,ij->i", design, step[picks.event])
    return step, picks.total(weight * noise.cost(picks.wave, left))
