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
from geotomo_transdimensional.ground import rock_at
from geotomo_transdimensional.problem import Problem, origin_of
from geotomo_transdimensional.state import (
    ACCEPTED,
    CELL_COUNT,
    EVALUATED,
    MISFIT,
    MOVES,
    NOISE_A,
    NOISE_B,
    PROPOSED,
)
from geotomo_transdimensional.voronoi import NUCLEUS_VELOCITY, X, Y, Z, on_columns

QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
_VALUES_A_TASK = 20_000_000
_PREDICTING_DRAWS = 60
_MAX_R_HAT = 1.1
_MIN_EFFECTIVE = 40
_TRACED = ("cell_count", "misfit", "noise")
_SPACE = ("depth", "latitude", "longitude")


def assemble_result(
    data: xr.Dataset, problems: list[Problem], groups: list[list[Chain]]
) -> xr.Dataset:
    """Maps, each problem's chains being one period's; or the volume of the one 3-D problem."""
    solutions = []
    tables = []
    for problem, chains in zip(problems, groups, strict=True):
        summary = _summary(problem, chains)
        tables.append(_tables(problem, chains))
        solutions += _map_solutions(problem, chains, summary, tables[-1])
    remaining = iter(solutions)
    model = invert_periods(data, lambda _: next(remaining))
    first = problems[0]
    if first.depths is None:
        table = _join_tables(tables)
    else:
        model = _as_volume(model, first, summary)
        (table,) = tables
    labels = [slot.labels for problem in problems for slot in problem.slots]
    coordinates = {name: _by_label(one, labels, model) for name, one in table.variables.items()}
    longitude, latitude = origin_of(first.grid)
    model = model.assign_coords(
        coordinates
        | {
            "frame_longitude": longitude,
            "frame_latitude": latitude,
            "depth_stretch": first.stretch,
            "converged": _check_convergence(table),
        }
    )
    return model.assign_coords(ray_shape="bent") if first.retrace else model


def _map_solutions(
    problem: Problem, chains: list[Chain], summary: dict[str, np.ndarray], table: xr.Dataset
) -> list[MapSolution]:
    """Each slot's map, and the residuals through its mean slowness."""
    layered = problem.depths is not None
    slowness = _mean_slowness(problem, chains) if layered else summary["slowness"].T
    solutions = []
    for slot, (_, picks) in enumerate(problem.slots):
        kernel = picks.kernel
        if problem.retrace is not None:
            phase = slowness[:, len(problem.slots) + slot] if layered else 1 / slowness[:, slot]
            kernel = problem.bend_picks(slot, phase).kernel
        if layered:
            fields = {"velocity": 1 / slowness[:, slot]}
        else:
            fields = {f"velocity{key}": one[0] for key, one in summary.items() if key != "slowness"}
        a, b = (float(table[name].isel(slot=slot).mean()) for name in ("noise_a", "noise_b"))
        sigma = a * picks.time + b
        solutions.append(
            MapSolution(
                fields=fields,
                residual=picks.time - kernel @ slowness[:, slot],
                weights=sigma**-2,
                outliers=np.zeros(len(picks), dtype=bool),
                summary={"noise": float(np.median(sigma))},
                kernel=kernel,
            )
        )
    return solutions


def _as_volume(maps: xr.Dataset, problem: Problem, summary: dict[str, np.ndarray]) -> xr.Dataset:
    """The statistics of Vs as the fields, with the maps as a side table."""
    counts = maps["ray_count"].max([dim for dim in maps["ray_count"].dims if dim not in _SPACE])
    model = maps.rename(velocity="predicted_velocity").set_coords("predicted_velocity")
    model = model.assign_coords(depth=problem.depths)
    for key, values in summary.items():
        if key != "slowness":
            model[f"vs{key}"] = _SPACE, values.reshape(-1, *problem.grid.shape)
    model["ray_count"] = counts.variable.set_dims({dim: model.sizes[dim] for dim in _SPACE}).copy()
    return _with_rock(model, problem)


def _with_rock(model: xr.Dataset, problem: Problem) -> xr.Dataset:
    """With the Vp and density of the mean Vs, and NaN above the solid."""
    physics = problem.physics
    floor = physics.floor.reshape(problem.grid.shape)
    below = model["depth"].values[:, None, None] - floor
    vp, density = rock_at(physics.column, model["vs"].values, below)
    model = model.assign(vp=(_SPACE, vp), density=(_SPACE, density))
    if physics.column.spherical:
        model.coords["spherical"] = True
    if floor.any() or physics.water.any():
        in_solid = xr.Variable(_SPACE, below >= -1e-9)
        for name in set(model.data_vars) - {"ray_count"}:
            model[name] = model[name].variable.where(in_solid)
        model.coords["elevation"] = _SPACE[1:], 0.0 - floor
        model.coords["water_depth"] = _SPACE[1:], physics.water.reshape(floor.shape)
    return model


def _join_tables(tables: list[xr.Dataset]) -> xr.Dataset:
    width = max(table.sizes["nucleus"] for table in tables)
    padded = [table.pad(nucleus=(0, width - table.sizes["nucleus"])) for table in tables]
    return xr.concat(padded, "slot", data_vars="all")


def _check_convergence(table: xr.Dataset) -> bool:
    agree = (table["r_hat"] <= _MAX_R_HAT).all()
    converged = bool(agree and (table["effective_samples"] >= _MIN_EFFECTIVE).all())
    if not converged:
        warn(
            f"the chains have not converged: R-hat is up to {float(table['r_hat'].max()):.2f} "
            f"(want {_MAX_R_HAT}) and there are as "
            f"few as {float(table['effective_samples'].min()):.0f} effective samples; the "
            "spread is not yet reliable, so take more samples"
        )
    return converged


def _by_label(values: xr.Variable, labels: list[dict[str, Any]], model: xr.Dataset) -> xr.Variable:
    """A variable along `slot`, laid out by period, wave and so on; NaN where there were no
    picks."""
    if "slot" not in values.dims:
        return values
    values = values.transpose(..., "slot")
    dims = model["status"].dims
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


def _stack_draws(chains: list[Chain]) -> tuple[np.ndarray, np.ndarray]:
    counts = np.concatenate([chain.drawn_scores[:, CELL_COUNT] for chain in chains]).astype(
        np.int64
    )
    return np.concatenate([chain.drawn_nuclei[:, : counts.max()] for chain in chains]), counts


def _summary(problem: Problem, chains: list[Chain]) -> dict[str, np.ndarray]:
    """Statistics by the suffix of their names, each (level, column)."""
    nuclei, counts = _stack_draws(chains)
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
        for name, share in QUANTILES.items()
    }


def _mean_slowness(problem: Problem, chains: list[Chain]) -> np.ndarray:
    """For each column, the mean slowness of every slot, and then its mean phase velocity.

    The mean model is smooth, and predicts other velocities than its samples do on average.
    """
    nuclei, counts = _stack_draws(chains)
    draws = np.unique(np.linspace(0, len(counts) - 1, _PREDICTING_DRAWS).astype(int))
    calls = [partial(_predict_draw, problem, nuclei[draw], int(counts[draw])) for draw in draws]
    return np.mean(run_all(calls, "predicting maps"), axis=0, dtype=float)


def _predict_draw(problem: Problem, nuclei: np.ndarray, count: int) -> np.ndarray:
    # Not a closure: that would send compiled functions to other processes, to be compiled again.
    model = problem.mesh, problem.physics, nuclei.astype(float)
    columns, _ = lay_columns(*model, count)
    solve_columns(*model, columns, np.full(problem.grid.size, SLOWNESS))
    return np.hstack([columns.slowness, columns.phase]).astype(np.float32)


def _tables(problem: Problem, chains: list[Chain]) -> xr.Dataset:
    scores, noise, tallies = (
        np.stack([getattr(chain, name) for chain in chains])
        for name in ("drawn_scores", "drawn_noise", "tallies")
    )
    nuclei = _stack_draws(chains)[0].reshape(*scores.shape[:2], -1, 4)
    longitude, latitude = from_local(
        nuclei[..., X].astype(float), nuclei[..., Y].astype(float), origin_of(problem.grid)
    )
    samples = {
        "longitude": longitude,
        "latitude": latitude,
        "depth": nuclei[..., Z] / problem.stretch,
        "velocity": nuclei[..., NUCLEUS_VELOCITY],
    }
    typical = np.array([np.median(picks.time) for _, picks in problem.slots])
    traced = (
        scores[..., CELL_COUNT],
        scores[..., MISFIT],
        np.log(noise[..., NOISE_A] * typical + noise[..., NOISE_B]).mean(axis=-1),
    )
    trace = ("chain", "draw")
    proposed = np.maximum(tallies[..., PROPOSED], 1)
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
