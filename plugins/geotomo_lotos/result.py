"""The result of `lotos`: its fields, its relocated arrivals and its side tables."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import warn
from geotomo.location import located_arrivals
from geotomo.schema import PickStatus, volume_dataset
from geotomo_lotos.coverage import measure_coverage
from geotomo_lotos.errors import estimate_errors
from geotomo_lotos.iteration import Workflow
from geotomo_lotos.parameters import Pair
from geotomo_lotos.state import State
from geotomo_lotos.tables import iteration_row, iteration_table

_SPACE = ("depth", "latitude", "longitude")


def build_result(
    data: xr.Dataset,
    workflow: Workflow,
    state: State,
    pairs: list[Pair],
    *,
    samples: int,
    weighted: bool,
) -> xr.Dataset:
    """With errors from `samples` samples, if any, and with `weighted` ray counts or plain ones."""
    state = workflow.fold_layers(state, pairs)
    picks, earth = workflow.picks, state.earth
    assert earth.grid is not None and earth.levels is not None and earth.anomaly is not None  # noqa: PT018
    # Errors and the last steps of location use the residuals' final, smaller spread.
    noise = workflow.measure_noise(state, state.location)
    location = workflow.relocate(state, noise)
    traced = earth.trace(picks.rays(location.hypocentres), kernel="time")
    state = replace(state, location=replace(location, kernel=traced.kernel), noise=noise)
    used = workflow.in_use(state)

    model = volume_dataset(earth.depth, earth.velocity, earth.grid, earth.levels, earth.anomaly)
    fields = measure_coverage(earth, traced, used & (picks.wave == [[0], [1]]), weighted)
    doubts = list(state.notes.get("doubts", []))
    if not state.notes["converged"]:
        doubts.append("LSQR did not converge; smooth more")
    if samples:
        errors = estimate_errors(workflow, state, pairs[-1], samples)
        fields |= _error_fields(model, state, errors.slowness)
        location = replace(location, model_covariance=errors.hypocentres)
        if not errors.converged:
            doubts.append("the posterior samples did not converge, so the errors are too small")
    shape = earth.anomaly.shape[1:]
    model = model.assign({name: (_SPACE, values.reshape(shape)) for name, values in fields.items()})

    arrivals = located_arrivals(
        data, picks, location, noise, workflow.surface, picks.total(used) > 0
    )
    terms = np.full(data.sizes["ray"], np.nan)
    terms[picks.rows] = state.terms[picks.station, picks.wave]
    arrivals = arrivals.assign_coords(station_term=("ray", terms)).set_coords(
        list(arrivals.data_vars)
    )
    *rows, last = state.notes["rows"]
    rows.append(iteration_row(picks, location.residual, used, last["model_change"]))
    summary = {
        "status": "; ".join(doubts) or "ok",
        "pick_count": int(used.sum()),
        "outlier_count": int((arrivals["pick_status"] == PickStatus.REJECTED).sum()),
        "rms_residual": float(np.sqrt(np.mean(location.residual[used] ** 2))),
        "smoothing": state.notes["smoothing"],
        "s_smoothing": state.notes.get("s_smoothing", state.notes["smoothing"]),
        "p_noise": noise.sigma[0],
        "s_noise": noise.sigma[1],
        "ellipsoid": earth.ellipsoid,
        **state.notes.get("differences", {}),
    }
    if doubts:
        warn("; ".join(doubts))
    tables = iteration_table(rows) | _node_table(workflow, pairs) | _curves(state)
    model = model.assign_coords({**arrivals.coords, **tables, **summary})
    return model.assign_attrs(max_residual=noise.limit.tolist())


def _error_fields(model: xr.Dataset, state: State, spreads: np.ndarray) -> dict[str, np.ndarray]:
    """From the errors of the P and S slowness anomalies and of their difference."""
    assert state.earth.anomaly is not None
    spreads = np.where(state.density[[0, 1, 1]].reshape(3, -1) > 0, spreads, np.nan)
    fields = {"vp_vs_std": spreads[2] * model["vp_vs"].values.ravel()}
    for wave, name in enumerate(("vp", "vs")):
        slowness = 1 + state.earth.anomaly[wave].ravel()
        fields[f"{name}_std"] = spreads[wave] / slowness * model[name].values.ravel()
        fields[f"d{name}_std"] = 100 * spreads[wave] / slowness**2
    return fields


def _curves(state: State) -> dict[str, Any]:
    return {
        f"{prefix}tradeoff_{name}": (f"{prefix}trial", values)
        for prefix in ("", "s_")
        for name, values in state.notes.get(f"{prefix}curve", {}).items()
    }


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
