"""From the draws to a dataset."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import warn
from geotomo.geometry import from_local
from geotomo.inverse import MapSolution, invert_periods
from geotomo.parallel import run_all
from geotomo_transdimensional.chains import Chain
from geotomo_transdimensional.columns import SLOWNESS, lay_columns, solve_columns
from geotomo_transdimensional.diagnostics import effective_size, r_hat
from geotomo_transdimensional.problem import Problem, origin_of
from geotomo_transdimensional.state import ACCEPTED, EVALUATED, MOVES, PROPOSED
from geotomo_transdimensional.voronoi import on_columns

_QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
_VALUES_A_TASK = 20_000_000
_PREDICTING_DRAWS = 60
_MOST_R_HAT, _LEAST_EFFECTIVE = 1.1, 40
_TRACED = ("cell_count", "misfit", "noise")
_SPACE = ("depth", "latitude", "longitude")


def result(data: xr.Dataset, problems: list[Problem], groups: list[list[Chain]]) -> xr.Dataset:
    """Maps, each problem's chains being one period's; or the volume of the one 3-D problem."""
    layered, solutions, tables = problems[0].depths is not None, [], []
    for problem, chains in zip(problems, groups, strict=True):
        summary, table = _summary(problem, chains), _tables(problem, chains)
        slowness = _mean_slowness(problem, chains) if layered else summary.pop("slowness").T
        for slot, (_, picks) in enumerate(problem.slots):
            traced = (
                picks
                if problem.retrace is None
                else problem.guided(
                    slot, slowness[:, len(problem.slots) + slot] if layered else 1 / slowness[:, 0]
                )
            )
            a, b = (float(table[name].isel(slot=slot).mean()) for name in ("noise_a", "noise_b"))
            fields = (
                {"velocity": 1 / slowness[:, slot]}
                if layered
                else {f"velocity{key}": one[0] for key, one in summary.items()}
            )
            residual, sigma = picks.time - traced.kernel @ slowness[:, slot], a * picks.time + b
            noise = {"noise": float(np.median(sigma))}
            solutions.append(
                MapSolution(
                    fields,
                    residual,
                    sigma**-2,
                    np.zeros(len(picks), dtype=bool),
                    noise,
                    kernel=traced.kernel,
                )
            )
        tables.append(table)
    remaining = iter(solutions)
    model = invert_periods(data, lambda _: next(remaining))
    labels = [labels for problem in problems for labels, _ in problem.slots]
    if layered:
        shape = -1, *problems[0].grid.shape
        counts = (
            model["ray_count"]
            .max([dim for dim in model["ray_count"].dims if dim not in _SPACE])
            .variable
        )
        model = (
            model.rename(velocity="predicted_velocity")
            .set_coords("predicted_velocity")
            .assign_coords(depth=problems[0].depths)
        )
        model = model.assign(
            {
                f"vs{key}": (_SPACE, one.reshape(shape))
                for key, one in summary.items()
                if key != "slowness"
            }
        )
        model["ray_count"] = counts.set_dims({dim: model.sizes[dim] for dim in _SPACE}).copy()
        table = tables[0]
    else:
        table = xr.concat(
            [
                one.pad(
                    nucleus=(
                        0,
                        max(other.sizes["nucleus"] for other in tables) - one.sizes["nucleus"],
                    )
                )
                for one in tables
            ],
            "slot",
            data_vars="all",
        )
    converged = bool(
        (table["r_hat"] <= _MOST_R_HAT).all()
        and (table["effective_samples"] >= _LEAST_EFFECTIVE).all()
    )
    if not converged:
        warn(
            f"the chains have not converged: R-hat is up to {float(table['r_hat'].max()):.2f} "
            f"(want {_MOST_R_HAT}) and there are as "
            f"few as {float(table['effective_samples'].min()):.0f} effective samples; the "
            "spread is not yet reliable, so take more samples"
        )
    coordinates = {name: _by_label(one, labels, model) for name, one in table.variables.items()}
    longitude, latitude = origin_of(problems[0].grid)
    frame = {
        "frame_longitude": longitude,
        "frame_latitude": latitude,
        "depth_stretch": problems[0].stretch,
    }
    model = model.assign_coords({**coordinates, **frame, "converged": converged})
    return model.assign_coords(ray_shape="bent") if problems[0].retrace else model


def _by_label(values: xr.Variable, labels: list[dict[str, Any]], model: xr.Dataset) -> xr.Variable:
    """A variable along `slot`, laid out by period, wave and so on; NaN where there were no
    picks."""
    if "slot" not in values.dims:
        return values
    values, dims = values.transpose(..., "slot"), model["status"].dims
    spread = np.full(
        (*values.shape[:-1], *model["status"].shape),
        np.nan,
        np.result_type(values.dtype, np.float32),
    )
    places = tuple(
        model.get_index(dim).get_indexer([one[str(dim)] for one in labels]) for dim in dims
    )
    spread[(..., *places)] = values.values
    return xr.Variable((*values.dims[:-1], *dims), spread)


def _stacked(chains: list[Chain]) -> tuple[np.ndarray, np.ndarray]:
    counts = np.concatenate([chain.drawn_scores[:, 0] for chain in chains]).astype(np.int64)
    return np.concatenate([chain.drawn_nuclei[:, : counts.max()] for chain in chains]), counts


def _summary(problem: Problem, chains: list[Chain]) -> dict[str, np.ndarray]:
    """Statistics by the suffix of their names, each (level, column)."""
    nuclei, counts = _stacked(chains)
    size = problem.grid.size
    blocks = np.array_split(
        np.arange(size), min(size, size * len(problem.mesh.z) * len(counts) // _VALUES_A_TASK + 1)
    )
    parts = run_all(
        [partial(_block_summary, problem, nuclei, counts, len(chains), block) for block in blocks],
        "summarising",
    )
    return {key: np.concatenate([part[key] for part in parts]).T.astype(float) for key in parts[0]}


def _block_summary(
    problem: Problem, nuclei: np.ndarray, counts: np.ndarray, chains: int, columns: np.ndarray
) -> dict[str, np.ndarray]:
    values = on_columns(problem.mesh, nuclei, counts, columns)
    found = {
        "": values.mean(axis=2),
        "_std": values.std(axis=2),
        "slowness": (1 / values).mean(axis=2),
    }
    found["_r_hat"] = r_hat(values.reshape(*values.shape[:2], chains, -1))
    values.sort(axis=2)
    return found | {
        f"_{name}": values[..., round(share * (len(counts) - 1))]
        for name, share in _QUANTILES.items()
    }


def _mean_slowness(problem: Problem, chains: list[Chain]) -> np.ndarray:
    """For each column, the mean slowness of every slot, and then its mean phase velocity.

    The mean model is smooth, and predicts other velocities than its samples do on average.
    """
    nuclei, counts = _stacked(chains)

    def one(draw: int) -> np.ndarray:
        model = problem.mesh, problem.physics, nuclei[draw].astype(float)
        columns, _ = lay_columns(*model, int(counts[draw]))
        solve_columns(*model, columns, np.full(problem.grid.size, SLOWNESS))
        return np.hstack([columns.slowness, columns.phase]).astype(np.float32)

    draws = np.unique(np.linspace(0, len(counts) - 1, _PREDICTING_DRAWS).astype(int))
    return np.mean(
        run_all([partial(one, draw) for draw in draws], "predicting maps"), axis=0, dtype=float
    )


def _tables(problem: Problem, chains: list[Chain]) -> xr.Dataset:
    scores, noise, tallies = (
        np.stack([getattr(chain, name) for chain in chains])
        for name in ("drawn_scores", "drawn_noise", "tallies")
    )
    nuclei = _stacked(chains)[0].reshape(*scores.shape[:2], -1, 4)
    longitude, latitude = from_local(
        nuclei[..., 0].astype(float), nuclei[..., 1].astype(float), origin_of(problem.grid)
    )
    samples = {
        "longitude": longitude,
        "latitude": latitude,
        "depth": nuclei[..., 2] / problem.stretch,
        "velocity": nuclei[..., 3],
    }
    typical = np.array([np.median(picks.time) for _, picks in problem.slots])
    traced = (
        scores[..., 0],
        scores[..., 1],
        np.log(noise[..., 0] * typical + noise[..., 1]).mean(axis=-1),
    )
    trace, proposed = ("chain", "draw"), np.maximum(tallies[..., PROPOSED], 1)
    variables = {
        **{
            name: (trace, scores[..., at])
            for at, name in enumerate(("cell_count", "misfit", "log_likelihood"))
        },
        **{
            name: ((*trace, "slot"), noise[..., at])
            for at, name in enumerate(("noise_a", "noise_b"))
        },
        **{
            f"nucleus_{name}": ((*trace, "nucleus"), values.astype(np.float32))
            for name, values in samples.items()
        },
        "acceptance": (("chain", "move"), tallies[..., ACCEPTED] / proposed),
        "evaluated": (("chain", "move"), tallies[..., EVALUATED]),
        "r_hat": ("traced", [float(r_hat(one)) for one in traced]),
        "effective_samples": ("traced", [effective_size(one) for one in traced]),
    }
    labels = {"move": np.array(MOVES, dtype=object), "traced": np.array(_TRACED, dtype=object)}
    return xr.Dataset(
        variables, {"chain": np.arange(len(chains)), "draw": np.arange(scores.shape[1]), **labels}
    )
