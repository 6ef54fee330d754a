"""One site's chains: their start, their advance, and the draws that they keep.

Every segment of steps starts from the model alone and has a seed of its own. So a chain is the
same however its segments are shared among calls, workers and restarts.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geotomo import GeotomoError
from geotomo.progress import progress
from geotomo_transdimensional.layered.densities import is_allowed
from geotomo_transdimensional.layered.predicting import solve_model
from geotomo_transdimensional.layered.state import (
    CORRELATION,
    LEVEL,
    MOVES,
    Draws,
    Replicas,
    Target,
)
from geotomo_transdimensional.layered.stepping import take_steps
from geotomo_transdimensional.layered.trend import layers_along

SEGMENT = 500
POWERS = np.array([1, 0.55, 0.28, 0.13])
"""Those to which the replicas of a tempered chain raise the likelihood."""
# A chain holds this many times the draws that are asked for, since its burn-in is not yet known.
SPARE_DRAWS = 4
_FIRST_LAYERS = (4, 9)
_FIRST_SCATTER = 0.1
_ATTEMPTS = 400
_COOLING = np.geomspace(1e-3, 1, 20)
_STEPS_A_STAGE = 25


class Keeping(NamedTuple):
    """Every `thin`-th step after `first` is kept, and `thin` doubles as the draws grow."""

    first: int
    thin: int
    draws: int

    def thin_at(self, steps: int) -> int:
        thin = self.thin
        while (steps - self.first) // thin > SPARE_DRAWS * self.draws:
            thin *= 2
        return thin


@dataclass(frozen=True)
class Chain:
    """The state after `steps` steps. Until it is tempered, it has one replica."""

    steps: int
    replicas: Replicas
    tallies: np.ndarray
    drawn: Draws


def new_chain(target: Target, seed: int, number: int) -> Chain:
    """A random model near the trend, under noise so great that the chain first roams."""
    prior = target.prior
    model = np.full((1, 2 * prior.max_layers), np.nan)
    first = _first_model(target, np.random.default_rng([seed, number]))
    model[0, : len(first)] = first
    noise = np.column_stack([prior.noise_range[:, LEVEL, 1], prior.noise_range[:, CORRELATION, 0]])
    replicas = Replicas(model, noise[None], np.full((1, 1), np.sqrt(np.prod(prior.spread_range))))
    return Chain(0, replicas, np.zeros((len(MOVES), 3)), _allocate_draws(target, 0))


def temper_chain(chain: Chain) -> Chain:
    """The chain with hotter replicas of itself, which cross between families of models."""
    copies = (np.repeat(values[:1], len(POWERS), axis=0) for values in chain.replicas)
    return replace(chain, replicas=Replicas(*copies))


def _first_model(target: Target, generator: np.random.Generator) -> np.ndarray:
    """Each further attempt has more contrast, which traps more modes."""
    prior = target.prior
    slowest, fastest = prior.ln_vs_range
    inset = 1e-3 * (fastest - slowest)
    missing = None
    for attempt in range(_ATTEMPTS):
        count = np.clip(generator.integers(*_FIRST_LAYERS), prior.min_layers, prior.max_layers)
        model = layers_along(prior.trend, np.sort(generator.random(count - 1)))
        contrast = np.linspace(-1, 1, count) * 2 * attempt / _ATTEMPTS
        ln_vs = model[:count] + _FIRST_SCATTER * generator.standard_normal(count) + contrast
        model[:count] = np.clip(np.sort(ln_vs), slowest + inset, fastest - inset)
        if is_allowed(prior, model):
            roots = np.full(len(target.data.ln_value), np.nan)
            missing = ~np.isfinite(solve_model(target, model, roots).residual)
            if not missing.any():
                return model
    if missing is None:
        raise GeotomoError("the low_velocity rule forbids even a model whose Vs rises with depth")
    period, love, mode, _ = (values[missing][-1] for values in target.data.observables)
    raise GeotomoError(
        f"no model within the prior has {'Love' if love else 'Rayleigh'} mode {mode} at "
        f"{period:.3g} s; check the mode numbers (the fundamental is 0), and any limits that "
        "velocity, cells, vp or density set"
    )


def advance_chain(
    target: Target, chain: Chain, *, keeping: Keeping, seed: int, number: int, until: int
) -> Chain:
    """The chain after `until` steps in all."""
    if not chain.steps:
        chain = _cool(target, chain, np.random.default_rng([seed, number, 1]))
    with progress("stepping", shown=False) as advance:
        while chain.steps < until:
            own = np.random.SeedSequence([seed, number, chain.steps]).generate_state(1)[0]
            end = min(chain.steps + SEGMENT, until)
            chain = _run_segment(target, chain, keeping=keeping, seed=int(own), end=end)
            advance()
    return chain


def _cool(target: Target, chain: Chain, generator: np.random.Generator) -> Chain:
    """Bring in the likelihood by stages. Far from a fit, sharp data would refuse every step."""
    replicas = Replicas(*(values.copy() for values in chain.replicas))
    for power in _COOLING:
        take_steps(
            target=target,
            replicas=replicas,
            powers=np.array([power]),
            keep=np.zeros(_STEPS_A_STAGE, bool),
            draws=chain.drawn,
            tallies=np.zeros_like(chain.tallies),
            seed=int(generator.integers(2**32)),
        )
    return replace(chain, replicas=replicas)


def _run_segment(target: Target, chain: Chain, *, keeping: Keeping, seed: int, end: int) -> Chain:
    thin = keeping.thin_at(end)
    stride = thin // keeping.thin_at(chain.steps)
    after = np.arange(chain.steps, end) + 1 - keeping.first
    keep = (after > 0) & (after % thin == 0)
    added = _allocate_draws(target, int(keep.sum()))
    replicas = Replicas(*(values.copy() for values in chain.replicas))
    tallies = chain.tallies.copy()
    take_steps(
        target=target,
        replicas=replicas,
        powers=POWERS[: len(replicas.model)],
        keep=keep,
        draws=added,
        tallies=tallies,
        seed=seed,
    )
    pairs = zip(chain.drawn, added, strict=True)
    drawn = Draws(*(np.concatenate([old[stride - 1 :: stride], new]) for old, new in pairs))
    return Chain(end, replicas, tallies, drawn)


def _allocate_draws(target: Target, count: int) -> Draws:
    return Draws(
        model=np.full((count, 2 * target.prior.max_layers), np.nan),
        noise=np.empty((count, len(target.prior.noise_range), 2)),
        spread=np.empty(count),
        residual=np.empty((count, len(target.data.ln_value))),
        log_likelihood=np.empty(count),
    )


def kept_draws(chains: list[Chain], keeping: Keeping, burn_in: int) -> Draws:
    """At most `keeping.draws` a chain, evenly spaced after the burn-in, as (chain, draw, ...)."""
    held = len(chains[0].drawn.spread)
    first = (burn_in - keeping.first) // keeping.thin_at(chains[0].steps)
    rows = np.linspace(first, held - 1, min(held - first, keeping.draws)).round().astype(int)
    fields = zip(*(chain.drawn for chain in chains), strict=True)
    return Draws(*(np.stack([values[rows] for values in field]) for field in fields))
