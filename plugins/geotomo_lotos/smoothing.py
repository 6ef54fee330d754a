"""Choosing the smoothing by how well one step predicts picks that were held out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geotomo.inverse import (
    BodyTimes,
    DataTerm,
    Folds,
    Limit,
    ModelSpace,
    MultilevelBlock,
    Solution,
    Stepping,
    Tuning,
    solve,
)
from geotomo_lotos.priors import S_SMOOTHING, SMOOTHING
from geotomo_lotos.settings import Switches
from geotomo_lotos.state import State

# Each iteration starts from the last, so none needs to be solved to the end. With groups among its
# unknowns LSQR's test is stricter, and can be given more room.
_TOLERANCE, _MULTILEVEL_TOLERANCE = 0.012, 0.012
_STEP = 2 * np.log10(2)  # halves the smoothing
_RANGE = (1 / 64**2, 16.0**2)
_RANGE_OF_GAIN_RULE = (1 / 64**2, 4.0**2)
_LEAST_GAIN = 0.03
# Rough models are slow to solve, so the search ends where a halving gains less than this.
_NO_GAIN = 0.001
_SHARE_HELD_OUT = 0.2
# Three picks must remain beyond the four that the event itself takes.
_LEAST_KEPT = 7
_LEAST_HELD_OUT = 10
# The smoothing is relative to the noise, and is chosen again once that changes by this factor.
_NOISE_CHANGE = 1.25
_ADVICE = {
    Limit.STRONGEST: "the picks may hold no 3-D structure, so look at the 1-D model",
    Limit.WEAKEST: "try a smaller spacing, or give smoothing",
    Limit.TOO_FEW: "give smoothing",
}


def tolerance_for(space: ModelSpace) -> float:
    """Of LSQR, for a step."""
    block = space["p"]
    is_multilevel = isinstance(block, MultilevelBlock) and block.coarse.nnz
    return _MULTILEVEL_TOLERANCE if is_multilevel else _TOLERANCE


def is_due(state: State, switches: Switches) -> bool:
    """Whether the smoothing must be chosen before the next iteration."""
    if state.notes[SMOOTHING] is None:
        return True
    # The search costs more than an iteration, so it is repeated before every other one at most.
    if switches.smoothing_rule == "gain" or len(state.notes["rows"]) % 2 == 0:
        return False
    change = np.log(state.noise.sigma / state.notes["tuned_at"])
    return bool(np.abs(change).max() > np.log(_NOISE_CHANGE))


def choose_smoothing(
    space: ModelSpace, term: DataTerm, start: Solution, notes: Mapping[str, Any], seed: int
) -> dict[str, Any]:
    """Notes for the state: the smoothings, those that predict best, the curves and any doubts.

    If the space has one strength for both waves, it is halved while that gains 3%.
    """
    assert isinstance(term, BodyTimes)
    at = start.linearisations[0]
    used = term.weigh(at).total > 0
    held = _hold_out(term.picks.event, used, seed)
    found: dict[str, Any] = {"tuned_at": at.state.noise.sigma.tolist(), "doubts": []}
    names = space.strength_names
    if held.sum() < _LEAST_HELD_OUT:
        even = {SMOOTHING: 1.0, S_SMOOTHING: 1.0}
        return found | even | {"best": even, "doubts": [_describe("P and S", Limit.TOO_FEW)]}
    idle = [name for wave, name in enumerate(names) if not used[term.picks.wave == wave].any()]
    given = dict.fromkeys(idle, 1.0) if len(names) > 1 else {}
    # A search that began at the last model would remember the picks that are held out.
    blank = replace(start, linearisations=[at], parameters=[np.zeros(space.size)], iterations=1)
    stepping = Stepping(1, (), solver="lsqr", tolerance=tolerance_for(space))
    solution = solve(space, [term], start=blank, strengths=given, stepping=stepping)
    tuning = _paired(term.picks.event, held, notes) if len(names) > 1 else _by_gain(held)
    solution = solution.problem.tuned(solution, tuning, lambda: None)

    def root(strengths: Mapping[str, float]) -> dict[str, float]:
        own = {name: round(float(value) ** 0.5, 9) for name, value in strengths.items()}
        return {S_SMOOTHING: own[SMOOTHING]} | own

    found |= root(solution.strengths)
    found["best"] = root({**solution.strengths, **solution.best_strengths})
    for name, curve in solution.curves.items():
        curve["regularisation"] = np.sqrt(curve["regularisation"]).round(9)
        key = "curve" if name == SMOOTHING else "s_curve"
        found[key] = {column: values.tolist() for column, values in curve.items()}
        wave = "PS"[names.index(name)] if len(names) > 1 else "P and S"
        found["doubts"] += [_describe(wave, limit) for limit in solution.limits[name]]
    return found


def _describe(wave: str, limit: Limit) -> str:
    return f"smoothing of {wave}: {limit} ({_ADVICE[limit]})"


def _hold_out(event: np.ndarray, used: np.ndarray, seed: int) -> np.ndarray:
    held = np.zeros(len(used), bool)
    held[used] = np.random.default_rng(seed).random(used.sum()) < _SHARE_HELD_OUT
    kept = np.bincount(event, used & ~held)[event]
    return held & (kept >= min(_LEAST_KEPT, np.median(kept[used])))


def _paired(event: np.ndarray, held: np.ndarray, notes: Mapping[str, Any]) -> Tuning:
    """The held-out picks of an event share its mislocation, and so count as one unit."""
    units = np.where(held, event + 1, 0)
    names = SMOOTHING, S_SMOOTHING
    return Tuning(
        "smoothest",
        folds=Folds((units,), np.append(-1, np.zeros(event.max() + 1, int))),
        errors=1,
        tolerance=_NO_GAIN,
        step=_STEP,
        ranges=dict.fromkeys(names, _RANGE),
        guesses={name: float(np.clip((notes.get(name) or 1.0) ** 2, *_RANGE)) for name in names},
    )


def _by_gain(held: np.ndarray) -> Tuning:
    return Tuning(
        "smoothest",
        folds=Folds((held.astype(np.uint8),), np.array([-1, 0])),
        errors=0,
        tolerance=_LEAST_GAIN,
        step=_STEP,
        ranges={SMOOTHING: _RANGE_OF_GAIN_RULE},
    )
