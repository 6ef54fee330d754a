"""The order of the work: tune on a few cells, fit each alone, then each among its neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from geotomo.parallel import run_all
from geotomo_depth.column import Cell, CellInversion, Fitted, Neighbourhood
from geotomo_depth.lateral import Edges, smooth_laterally
from geotomo_depth.priors import most_likely
from geotomo_depth.results import Outcome, appraise_cell

_CELLS_A_TASK = 50
_TUNING_CELLS = 24
_TUNING_ROUNDS = 3
# A fit is tried from other guesses if its misfit is this many times the errors, and the usual.
_RETRY = 1.5
# A fit that the lateral smoothing will move again may stop when its cost falls by under this share.
_ROUGHLY = 0.1


@dataclass(frozen=True)
class Wishes:
    """Options that are None are to be chosen. `assumed` is as for `appraise_cell`."""

    spread: float | None
    correlation: float | None
    lateral_smoothing: float | None
    assumed: str


def tune(
    inversion: CellInversion, cells: Sequence[Cell], wishes: Wishes
) -> tuple[CellInversion, dict[int, Fitted]]:
    """The inversion with its prior and noise chosen, and the fits of the cells that chose them."""
    if wishes.spread is not None and wishes.correlation is not None:
        return inversion, {}
    chosen = np.unique(np.linspace(0, len(cells) - 1, _TUNING_CELLS).round().astype(int)).tolist()
    if wishes.spread is None:
        means = [inversion.prior_mean(cells[at]) for at in chosen]
        typical = np.exp(np.median(means, axis=0))[: len(inversion.layout.column.depths)]
        inversion = replace(inversion, prior=replace(inversion.prior, typical_vs=typical))
    fits = {at: inversion.fit(cells[at]) for at in chosen}
    for _ in range(_TUNING_ROUNDS):
        problems = [inversion.linear(cells[at], fit) for at, fit in fits.items()]
        spread, length = most_likely(
            [one for one in problems if one.known.any()],
            inversion.prior,
            inversion.data,
            spread=wishes.spread,
            length=wishes.correlation,
        )
        change = abs(np.log(spread / inversion.prior.spread))
        is_settled = change < 0.15 and abs(length - inversion.correlation_length) < 0.1 + length / 3
        prior = replace(inversion.prior, spread=spread)
        inversion = replace(inversion, prior=prior, correlation_length=length)
        if wishes.spread is None:
            usual = np.median([fit.misfit for fit in fits.values()]) if len(fits) > 2 else 1
            inversion = replace(inversion, retry_above=_RETRY * max(1, 2 * (usual - 0.5)))
        fits = {at: inversion.fit(cells[at], fit) for at, fit in fits.items()}
        if is_settled:
            break
    return inversion, fits


def solve_cells(
    inversion: CellInversion, cells: Sequence[Cell], edges: Edges, wishes: Wishes
) -> tuple[CellInversion, list[Outcome], float]:
    """The tuned inversion, each cell's outcome, and the length of the lateral smoothing in km."""
    inversion, tuned = tune(inversion, cells, wishes)
    # The tasks need the column, and not every cell's start.
    inversion = replace(inversion, layout=inversion.layout.without_cells())
    earlier = [tuned.get(at) for at in range(len(cells))]
    if wishes.lateral_smoothing == 0 or not len(edges.first):
        alone = partial(_finish_alone, inversion, wishes.assumed)
        return inversion, _for_each(alone, "inverting cells", cells, earlier), 0.0
    rough = replace(inversion, stepping=replace(inversion.stepping, settled=_ROUGHLY))
    fits = _for_each(partial(_fit_once, rough), "inverting cells", cells, earlier)
    # A cell's own first guess is as noisy as its curve, and is no reference.
    references = np.array([fit.mean for fit in fits])
    starts = np.log([cell.start.vs for cell in cells])
    count = starts.shape[1]
    missing = np.isnan(starts).any(axis=1)
    references[missing, :count] = 0 if missing.all() else starts[~missing].mean(axis=0)
    around, length = smooth_laterally(
        fits, references, edges, inversion.prior, wishes.lateral_smoothing
    )
    among = partial(_finish_among, inversion, wishes.assumed)
    return inversion, _for_each(among, "smoothing cells", cells, fits, around), length


def _fit_once(inversion: CellInversion, cell: Cell, earlier: Fitted | None) -> Fitted:
    return inversion.fit(cell) if earlier is None else earlier


def _finish_alone(
    inversion: CellInversion, assumed: str, cell: Cell, earlier: Fitted | None
) -> Outcome:
    return appraise_cell(inversion, assumed, cell, _fit_once(inversion, cell, earlier))


def _finish_among(
    inversion: CellInversion, assumed: str, cell: Cell, alone: Fitted, around: Neighbourhood
) -> Outcome:
    return appraise_cell(inversion, assumed, cell, inversion.fit_among(cell, alone, around))


def _for_each(function: Callable[..., Any], description: str, *columns: Sequence[Any]) -> list[Any]:
    rows = list(zip(*columns, strict=True))
    calls = [
        partial(_in_turn, function, rows[at : at + _CELLS_A_TASK])
        for at in range(0, len(rows), _CELLS_A_TASK)
    ]
    return [result for block in run_all(calls, description) for result in block]


def _in_turn(function: Callable[..., Any], rows: list[tuple]) -> list[Any]:
    return [function(*row) for row in rows]
