"""From the user's options to checked priors, problems and starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.errors import whole_number
from geotomo.limits import check_memory
from geotomo.schema import kind_of, magnitude, validate
from geotomo_transdimensional.ground import Ground
from geotomo_transdimensional.problem import PriorOptions, Problem, Slot
from geotomo_transdimensional.state import HIGH

_MAX_SAMPLES = 10**14
_MAP_CHAINS = 4
_VOLUME_CHAINS = 12

Relation = float | Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Sampling:
    """The options that say how long the chains run, and what is kept."""

    samples: int | None
    """None is until they converge."""
    burn_in: int | None
    thin: int
    draws: int
    seed: int


def check_sampling(
    *, samples: int | None, burn_in: int | None, thin: int, draws: int, seed: int
) -> Sampling:
    if samples is not None and whole_number("samples", samples, 1) > _MAX_SAMPLES:
        raise GeotomoError(
            f"{samples:,} samples would take over {samples / 3e13:,.0f} years even at a million "
            f"a second; the limit is {_MAX_SAMPLES:,}"
        )
    return Sampling(
        samples=None if samples is None else int(samples),
        burn_in=None if burn_in is None else whole_number("burn_in", burn_in),
        thin=whole_number("thin", thin, 1),
        draws=whole_number("draws", draws, 8),
        seed=whole_number("seed", seed),
    )


def chain_counts(chains: int | None, *, layered: bool) -> list[int]:
    """The number of chains of a new run, and then any other that a checkpoint may have."""
    if chains is not None:
        return [whole_number("chains", chains, 1)]
    # Checkpoints of 3-D runs were once written with the maps' default, and keep it.
    return [_VOLUME_CHAINS, _MAP_CHAINS] if layered else [_MAP_CHAINS]


def check_depths(depths: Any) -> np.ndarray | None:
    if depths is None:
        return None
    levels = np.unique(np.append(depths, 0.0))
    if not (len(levels) > 1 and levels[0] == 0 and np.isfinite(levels).all()):
        raise GeotomoError(
            "depths must be km below the surface, at least one of them deeper than 0"
        )
    return levels


def check_priors(
    *, cells: Any, velocity: Any, noise_a: Any, noise_b: Any, low_velocity: Any
) -> PriorOptions:
    return PriorOptions(
        cells=check_cells(cells),
        velocity=check_range("velocity", velocity, strict=True),
        noise_a=check_range("noise_a", noise_a),
        noise_b=check_range("noise_b", noise_b),
        least_vs=as_function("low_velocity", low_velocity or 0, proportional=True),
    )


def check_cells(cells: Any) -> tuple[int, int]:
    check_range("cells", cells)
    least, most = cells
    return whole_number("cells", least, 1), whole_number("cells", most, 1)


def check_size(
    slots: Sequence[Slot], levels: np.ndarray | None, *, cells: int, chains: int, sampling: Sampling
) -> None:
    """Every draw is kept as its nuclei, and their statistics at each node."""
    draws = min(sampling.draws, sampling.samples or sampling.draws)
    nodes = slots[0].picks.grid.size * (1 if levels is None else len(levels))
    problems = len(slots) if levels is None else 1
    check_memory(
        f"{chains:,} chains of {draws:,} draws, with up to {cells:,} cells on {nodes:,} nodes,",
        problems * (32 * chains * draws * cells + 100 * nodes),
        "choose fewer chains, draws, cells or depths, or a larger spacing",
    )


def pose_problems(
    slots: Sequence[Slot],
    levels: np.ndarray | None,
    *,
    stretch: float | None,
    priors: PriorOptions,
    ground: Ground,
    prior_only: bool,
    retrace: int | None,
) -> list[Problem]:
    """One problem for the volume, or one for each map."""
    if stretch is not None:
        stretch = magnitude(stretch, "1", "depth_stretch", positive=True)
    lacks_phase = levels is None and any(slot.picks.velocity_type != "phase" for slot in slots)
    if retrace and (slots[0].picks.wavelength or lacks_phase):
        raise GeotomoError(
            "retrace needs thin rays, and phase velocities or depths from which to compute them"
        )
    problems = [
        Problem.of(
            some,
            depths=levels,
            stretch=stretch,
            priors=priors,
            ground=ground,
            prior_only=prior_only,
            retrace=retrace,
        )
        for some in ([[slot] for slot in slots] if levels is None else [slots])
    ]
    if not problems[0].prior.noise[:, HIGH].any():
        raise GeotomoError("noise_a and noise_b cannot both be 0")
    return problems


def check_start(start: xr.Dataset | None, problem: Problem) -> xr.DataArray | None:
    """The velocities to start from, with masked cells filled by their level's mean."""
    if start is None:
        return None
    if not isinstance(start, xr.Dataset):
        raise GeotomoError(f"start must be a dataset, such as gt.open gives, not {start!r}")
    layered = problem.depths is not None
    if layered and kind_of(start) == "1-D model":
        return None
    start = validate(start, "volume" if layered else "map")
    values = start["vs" if layered else "velocity"].reset_coords(drop=True).compute()
    labels = problem.slots[0].labels
    try:
        values = values.sel(
            {name: labels[name] for name in labels if name in values.dims}, drop=True
        )
    except KeyError:
        raise GeotomoError(f"start has no map of {labels}") from None
    if layered:
        values = values.where(values != 0)
        # Levels that are all water or air.
        solid = values["depth"].where(values.notnull().any(["latitude", "longitude"])).min()
        if solid.notnull() and problem.physics.floor.any():
            values = values.isel(depth=(values["depth"] >= solid).values)
    values = values.fillna(values.mean(["latitude", "longitude"]))
    if values.isnull().any():
        raise GeotomoError("start has a depth or a period without any velocity")
    return values


def check_range(name: str, given: Any, strict: bool = False) -> np.ndarray | None:
    """A prior's (least, most). Unless `strict`, it may start at 0 or be a single value."""
    if given is None:
        return None
    try:
        limits = np.array(given, dtype=float)
    except (TypeError, ValueError):
        limits = np.empty(0)
    if (
        limits.shape != (2,)
        or not 0 <= limits[0] <= limits[1] < np.inf
        or (strict and not 0 < limits[0] < limits[1] < 20)
    ):
        raise GeotomoError(
            f"{name} must be (least, most), with least below most, not {np.asarray(given).tolist()}"
        )
    return limits


def as_function(
    name: str, given: Relation, proportional: bool
) -> Callable[[np.ndarray], np.ndarray]:
    """A function as it is. A number is a factor if `proportional`, and else a density."""
    if callable(given):
        return given
    value = magnitude(given, "1" if proportional else "g/cm^3", name)
    return lambda values: value * (values if proportional else np.ones_like(values))
