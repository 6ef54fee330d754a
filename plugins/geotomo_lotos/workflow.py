"""The `lotos` method: its options, its loop and its result."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import choice, warn, whole_number
from geotomo.forward import predict
from geotomo.limits import check_memory
from geotomo.location import Noise, Picks, Surface, located_arrivals
from geotomo.progress import progress
from geotomo.schema import PickStatus, fingerprint, for_each_wave, magnitude, volume_dataset
from geotomo_lotos import state as checkpoints
from geotomo_lotos.iteration import Settings, Workflow
from geotomo_lotos.parameters import Pair
from geotomo_lotos.state import State
from geotomo_lotos.tables import iteration_row, iteration_table

_SPACE = ("depth", "latitude", "longitude")
_MOST_ORIENTATIONS = 360
_BYTES_A_SAMPLE = 300


@method(takes="arrivals", gives="volume", predict=predict)
def invert(
    data: xr.Dataset,
    *,
    start: xr.Dataset | None = None,
    spacing: Any = None,
    vertical_spacing: Any = None,
    grid: xr.Dataset | None = None,
    iterations: int = 5,
    orientations: int | Sequence[float] = 4,
    basis: str = "nodes",
    scheme: str = "vs",
    smoothing: float | None = None,
    vertical_smoothing: float | None = None,
    damping: float | None = None,
    station_terms: Any = None,
    max_residual: Any = None,
    min_picks: int = 6,
    max_depth: Any = 700.0,
    topography: xr.Dataset | None = None,
    uncertainty: bool = False,
    samples: int = 20,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """3-D Vp, Vs and Vp/Vs with relocated earthquakes, from local arrival times.

    Events are located from nothing in the starting model. Each iteration then solves for the P and
    S anomalies, hypocentres and station terms on several rotated lattices that follow ray density,
    averages them on a regular grid, and relocates with bent rays.

    Parameters
    ----------
    start
        A 1-D model or a volume. By default a 1-D model is estimated from the picks.
    spacing, vertical_spacing, grid
        The least distance between nodes, which is also the result's grid. By default it follows
        from the rays. A bare `spacing` is in degrees, so write "3 km".
    orientations
        How many lattices, turned evenly through 90°; or their azimuths.
    basis
        "nodes" on vertical lines, or "cells" by repeated halving.
    scheme
        Solve for Vp with "vs", or for Vp with "vp_vs" from S - P times.
    smoothing, vertical_smoothing, damping
        Dimensionless weights on the total change from the start. By default `smoothing` is the one
        that best predicts held-out picks, and the other two equal it.
    station_terms
        Their expected size in s, as one number or (P, S); 0 for none. By default half the spread
        of the first residuals.
    max_residual, max_depth, topography
        As in `locate`.
    min_picks
        Events with fewer picks within `max_residual` are relocated, but do not shape the model.
    uncertainty, samples
        Add standard errors, from solving the last step for `samples` resamplings of the events.
    checkpoint
        A store written after each iteration. The same call resumes from it, to the same result,
        and one with more `iterations` goes on.
    seed
        Seeds the held-out picks and the resamplings.
    """
    iterations = whole_number("iterations", iterations, 1)
    samples = whole_number("samples", samples, 2)
    if uncertainty:
        check_memory(f"{samples:,} samples", _BYTES_A_SAMPLE * samples, "a few dozen are ample")
    settings = Settings(
        orientations=_azimuths(orientations),
        basis=choice("basis", basis, ("nodes", "cells")),
        ratio=choice("scheme", scheme, ("vs", "vp_vs")) == "vp_vs",
        smoothing=_strength("smoothing", smoothing),
        vertical_smoothing=_strength("vertical_smoothing", vertical_smoothing),
        damping=_strength("damping", damping),
        station_terms=None
        if station_terms is None
        else for_each_wave(station_terms, "station_terms"),
        max_residual=None if max_residual is None else for_each_wave(max_residual, "max_residual"),
        min_picks=whole_number("min_picks", min_picks, 5),
        max_depth=magnitude(max_depth, "km", "max_depth", positive=True),
        seed=whole_number("seed", seed),
    )
    picks = Picks.of(data)
    for wave, name in enumerate("PS"):
        if picks.weight[picks.wave == wave].any():
            continue
        if settings.ratio:
            raise GeotomoError(f"scheme='vp_vs' needs S - P times, and there are no {name} picks")
        warn(
            f"there are no usable {name} picks: v{name.lower()} and dv{name.lower()} are the "
            "start's, and vp_vs shows only the other wave's anomaly"
        )
    workflow = Workflow(picks, Surface(picks.receiver, topography), settings)
    gridding = {"spacing": spacing, "vertical_spacing": vertical_spacing, "grid": grid}
    state, identity = None, ""
    if checkpoint is not None:
        arrays = (getattr(picks, name) for name in picks.__dataclass_fields__)
        identity = fingerprint(*arrays, settings, start, topography, *gridding.values())
        state = checkpoints.read(checkpoint, identity)
    state = state or workflow.begin(start, gridding)
    done = len(state.notes["rows"]) - 1
    if done > iterations:
        raise GeotomoError(f"the checkpoint is already past iteration {iterations}, at {done}")

    pairs = workflow.parameters(state)
    with progress("iterating", iterations - done) as advance:
        for _ in range(done, iterations):
            state = workflow.advance(state, pairs)
            if checkpoint is not None:
                checkpoints.write(state, checkpoint, identity)
            advance()
    return _result(data, workflow, state, pairs, samples if uncertainty else 0)


def _azimuths(orientations: Any) -> tuple[float, ...]:
    if isinstance(orientations, int | np.integer):
        if whole_number("orientations", orientations, 1) > _MOST_ORIENTATIONS:
            raise GeotomoError(
                f"orientations is {orientations:,}, each a whole inversion; the limit is "
                f"{_MOST_ORIENTATIONS}, and 4 are ample"
            )
        return tuple(np.arange(orientations) * 90 / orientations)
    if not np.ndim(orientations) or not len(orientations):
        raise GeotomoError(
            f"orientations must be a count or a list of azimuths, not {orientations!r}"
        )
    return tuple(magnitude(azimuth, "deg", "orientations") for azimuth in orientations)


def _strength(name: str, value: Any) -> float | None:
    if value is not None and (value := magnitude(value, "1", name)) < 0:
        raise GeotomoError(f"{name} must not be negative")
    return value


def _result(
    data: xr.Dataset, workflow: Workflow, state: State, pairs: list[Pair], samples: int
) -> xr.Dataset:
    picks = workflow.picks
    # Errors and the last steps of location use the residuals' final, smaller spread.
    final = replace(state, noise=Noise.measure(picks, state.location.residual, state.noise.limit))
    state = replace(state, location=workflow.relocated(final))
    earth = state.earth
    assert earth.grid is not None and earth.levels is not None and earth.anomaly is not None  # noqa: PT018
    model = volume_dataset(earth.depth, earth.velocity, earth.grid, earth.levels, earth.anomaly)
    shape = earth.anomaly.shape[1:]
    for name, counts in zip(("ray_count", "s_ray_count"), state.ray_counts, strict=True):
        model[name] = _SPACE, counts.reshape(shape).astype(np.int32)
    if samples:
        spreads = workflow.spread(state, pairs, samples).reshape(3, *shape)
        for wave, name in enumerate(("vp", "vs")):
            relative = np.where(
                state.density[wave] > 0, spreads[wave] / (1 + earth.anomaly[wave]), np.nan
            )
            model[f"{name}_std"] = _SPACE, relative * model[name].values
            model[f"d{name}_std"] = _SPACE, 100 * relative / (1 + earth.anomaly[wave])
        model["vp_vs_std"] = (
            _SPACE,
            np.where(state.density[1] > 0, spreads[2] * model["vp_vs"].values, np.nan),
        )

    used = workflow.in_use(state)
    arrivals = located_arrivals(
        data, picks, state.location, final.noise, workflow.surface, picks.total(used) > 0
    )
    terms = np.full(data.sizes["ray"], np.nan)
    terms[picks.rows] = state.terms[picks.station, picks.wave]
    arrivals = arrivals.assign_coords(station_term=("ray", terms)).set_coords(
        list(arrivals.data_vars)
    )
    rows = state.notes["rows"]
    rows = [
        *rows[:-1],
        iteration_row(picks, state.location.residual, used, rows[-1]["model_change"]),
    ]
    rejected = int((arrivals["pick_status"] == PickStatus.REJECTED).sum())
    summary = {
        "status": "ok" if state.notes["converged"] else "LSQR did not converge; smooth more",
        "pick_count": int(used.sum()),
        "outlier_count": rejected,
        "rms_residual": float(np.sqrt(np.mean(state.location.residual[used] ** 2))),
        "smoothing": state.notes["smoothing"],
    }
    if summary["status"] != "ok":
        warn(summary["status"])
    curve = {f"tradeoff_{name}": ("trial", values) for name, values in state.notes["curve"].items()}
    model = model.assign_coords(
        {
            **arrivals.coords,
            **iteration_table(rows),
            **_node_table(workflow, pairs),
            **curve,
            **summary,
        }
    )
    return model.assign_attrs(max_residual=state.noise.limit.tolist())


def _node_table(workflow: Workflow, pairs: list[Pair]) -> dict[str, tuple[str, np.ndarray]]:
    table = np.vstack(
        [
            np.column_stack([one.positions, np.tile([azimuth, wave], (len(one.positions), 1))])
            for azimuth, pair in zip(workflow.settings.orientations, pairs, strict=True)
            for wave, one in enumerate(pair)
        ]
    )
    names = {
        "longitude": float,
        "latitude": float,
        "depth": np.float32,
        "orientation": np.float32,
        "wave": np.int8,
    }
    return {
        f"node_{name}": ("node", column.astype(kind))
        for (name, kind), column in zip(names.items(), table.T, strict=True)
    }
