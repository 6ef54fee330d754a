"""Transdimensional tomography: Voronoi cells sampled by reversible-jump Markov chains."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import whole_number
from geotomo.forward import predict
from geotomo.inverse import measurements_by_period
from geotomo.limits import check_memory
from geotomo.parallel import run_all
from geotomo.schema import fingerprint, magnitude, usual_density, validate
from geotomo_transdimensional import running, variables  # noqa: F401
from geotomo_transdimensional.chains import Schedule
from geotomo_transdimensional.problem import Problem, Rules, Slot
from geotomo_transdimensional.results import result
from geotomo_transdimensional.samples import evaluate_samples
from geotomo_transdimensional.starting import new_chain

__all__ = ["invert"]

_MOST_SAMPLES = 10**14

_USUAL_VP_VS = 1.73
_MAP_CHAINS, _VOLUME_CHAINS = 4, 12

Rule = float | Callable[[np.ndarray], np.ndarray]


@method(
    takes="dispersion picks",
    gives=("volume", "map"),
    units={"depths": "km", "velocity": "km/s", "noise_a": "1", "noise_b": "s"},
    predict=predict,
    samples=evaluate_samples,
)
def invert(
    data: xr.Dataset,
    *,
    depths: Any = None,
    samples: int = 200_000,
    burn_in: int | None = None,
    chains: int | None = None,
    thin: int = 10,
    draws: int = 400,
    cells: tuple[int, int] = (4, 400),
    velocity: Any = None,
    noise_a: Any = None,
    noise_b: Any = None,
    depth_stretch: float | None = None,
    vp_vs: float = _USUAL_VP_VS,
    vp: Rule = _USUAL_VP_VS,
    density: Rule | None = None,
    low_velocity: Rule | None = 1.0,
    retrace: int | None = None,
    start: xr.Dataset | None = None,
    prior_only: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """The posterior of 3-D Vs, or of each period's map, with no chosen cells or regularisation.

    The model is an unknown number of Voronoi cells under uniform priors. A pick's error is
    `a t + b`, with a and b sampled for each period; stated errors are not used.

    Parameters
    ----------
    depths
        The levels of the grid, in km from the surface. Without them, a map of each period is
        sampled.
    samples, burn_in
        Steps in each chain, and how many of the first are discarded: by default half. A run that
        extends a checkpoint keeps its `burn_in`.
    chains
        By default 4 for a map and 12 in 3-D, where much of the spread lies between chains.
    thin, draws
        Every `thin`-th step is kept, and `thin` doubles as needed to keep at most `draws` a chain.
    cells, velocity, noise_a, noise_b
        The (least, most) of each prior. The last three follow from the data by default.
    depth_stretch
        How much more a km in depth counts than one across, in the distance to a nucleus.
    vp_vs, vp
        Vp follows Vs by the ratio `vp_vs`. Instead, `vp` may give a function of Vs, or the ratio.
    density
        A constant or a function of Vp; by default 2.35 + 0.036 (Vp - 3)².
    low_velocity
        No layer may be slower than this times the top one, or than this function of it. None or
        False allows all.
    retrace
        Bend the rays through the present model every so many steps. By default they are straight.
    start
        A volume, or maps, to start from. Without one, maps start from the prior, and each 3-D chain
        from a profile of its own that fits the mean dispersion curve.
    prior_only
        Switch the likelihood off.
    checkpoint
        A store written every few seconds. The same call resumes from it, to the very same result,
        and one with more `samples` extends the chains.
    seed
        Seeds every chain.
    """
    if (samples := whole_number("samples", samples, 1)) > _MOST_SAMPLES:
        raise GeotomoError(
            f"{samples:,} samples would take over {samples / 3e13:,.0f} years even at a million "
            f"a second; the limit is {_MOST_SAMPLES:,}"
        )
    if chains is not None:
        counts = [whole_number("chains", chains, 1)]
    else:
        # Checkpoints of 3-D runs were once written with the maps' default, and keep it.
        counts = [_MAP_CHAINS] if depths is None else [_VOLUME_CHAINS, _MAP_CHAINS]
    retrace = None if retrace is None else whole_number("retrace", retrace, 1)
    levels = None if depths is None else np.unique(np.append(depths, 0.0))
    if levels is not None and not (
        len(levels) > 1 and levels[0] == 0 and np.isfinite(levels).all()
    ):
        raise GeotomoError(
            "depths must be km below the surface, at least one of them deeper than 0"
        )
    _range("cells", cells)
    if _USUAL_VP_VS not in (vp_vs, vp):
        raise GeotomoError("give vp_vs or vp, not both")
    vp_option = ("vp_vs", vp_vs) if vp == _USUAL_VP_VS else ("vp", vp)
    rules = Rules(
        cells=(whole_number("cells", cells[0], 1), whole_number("cells", cells[1], 1)),
        velocity=None if velocity is None else _range("velocity", velocity, strict=True),
        noise_a=None if noise_a is None else _range("noise_a", noise_a),
        noise_b=None if noise_b is None else _range("noise_b", noise_b),
        vp=_rule(*vp_option, proportional=True),
        density=usual_density if density is None else _rule("density", density, proportional=False),
        least_vs=_rule("low_velocity", low_velocity or 0, proportional=True),
    )
    stretch = (
        None
        if depth_stretch is None
        else magnitude(depth_stretch, "1", "depth_stretch", positive=True)
    )
    slots = measurements_by_period(data)
    if retrace and (
        slots[0][1].wavelength
        or (levels is None and any(picks.velocity_type != "phase" for _, picks in slots))
    ):
        raise GeotomoError(
            "retrace needs thin rays, and phase velocities or depths from which to compute them"
        )
    kept = min(whole_number("draws", draws, 8), samples)
    _check_size(slots, levels, rules.cells[1], counts[0], kept)
    problems = [
        Problem.of(some, levels, stretch, rules, prior_only, retrace)
        for some in ([[slot] for slot in slots] if levels is None else [slots])
    ]
    if not problems[0].prior.noise[:, 1].any():
        raise GeotomoError("noise_a and noise_b cannot both be 0")
    starts = [_start(start, problem.slots[0], levels is not None) for problem in problems]

    settings = (
        whole_number("thin", thin, 1),
        whole_number("draws", draws, 8),
        whole_number("seed", seed),
        prior_only,
        retrace,
    )
    parts = [
        *(part for one in problems for part in (*one.mesh, *one.physics, *one.prior)),
        *(values for _, picks in slots for values in (picks.time, picks.kernel.data)),
        *(None if one is None else one.values for one in starts),
    ]
    identities = {count: fingerprint(*parts, (count, *settings)) for count in counts}
    stored = None if checkpoint is None else running.read(checkpoint, [*identities.values()])
    chains = len(stored[0]) // len(problems) if stored else counts[0]
    usual = stored[1].burn_in if stored else samples // 2
    schedule = Schedule(
        usual if burn_in is None else whole_number("burn_in", burn_in),
        thin,
        draws,
        seed,
    )
    if (samples - schedule.burn_in) // thin < 4:
        raise GeotomoError(
            f"a burn_in of {schedule.burn_in:,} and a thin of {thin} leave fewer than 4 draws "
            f"of {samples:,} samples"
        )
    if stored and (stored[1] != schedule or stored[0][0].position[0] > samples):
        raise GeotomoError(
            f"the checkpoint has a burn_in of {stored[1].burn_in:,} and "
            f"{stored[0][0].position[0]:,} samples already, so it is left alone"
        )

    of_chains = [problem for problem in problems for _ in range(chains)]
    beginnings = [
        partial(new_chain, one, schedule, at, starts[at // chains])
        for at, one in enumerate(of_chains)
    ]
    states = stored[0] if stored else run_all(beginnings, "starting chains")
    states = running.run_chains(
        of_chains, states, schedule, samples, checkpoint, identities[chains]
    )
    model = result(
        data, problems, [states[at : at + chains] for at in range(0, len(states), chains)]
    )
    return model.assign_attrs(burn_in=schedule.burn_in, thin=int(states[0].position[1]))


def _check_size(
    slots: Sequence[Slot], levels: np.ndarray | None, cells: int, chains: int, draws: int
) -> None:
    """Every draw is kept as its nuclei, and their statistics at each node."""
    nodes = slots[0][1].grid.size * (1 if levels is None else len(levels))
    problems = len(slots) if levels is None else 1
    check_memory(
        f"{chains:,} chains of {draws:,} draws, with up to {cells:,} cells on {nodes:,} nodes,",
        problems * (32 * chains * draws * cells + 100 * nodes),
        "choose fewer chains, draws, cells or depths, or a larger spacing",
    )


def _range(name: str, given: Any, strict: bool = False) -> np.ndarray:
    """A prior's (least, most). Unless `strict`, it may start at 0 or be a single value."""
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


def _rule(name: str, given: Rule, proportional: bool) -> Callable[[np.ndarray], np.ndarray]:
    if callable(given):
        return given
    value = magnitude(given, "1" if proportional else "g/cm^3", name)
    return lambda values: value * (values if proportional else np.ones_like(values))


def _start(start: xr.Dataset | None, slot: Slot, layered: bool) -> xr.DataArray | None:
    """The velocities to start from, with masked cells filled by their level's mean."""
    if start is None:
        return None
    if not isinstance(start, xr.Dataset):
        raise GeotomoError(f"start must be a dataset, such as gt.open gives, not {start!r}")
    start = validate(start, "volume" if layered else "map")
    values = start["vs" if layered else "velocity"].reset_coords(drop=True).compute()
    try:
        values = values.sel(
            {name: label for name, label in slot[0].items() if name in values.dims}, drop=True
        )
    except KeyError:
        raise GeotomoError(f"start has no map of {slot[0]}") from None
    values = values.fillna(values.mean(["latitude", "longitude"]))
    if values.isnull().any():
        raise GeotomoError("start has a depth or a period without any velocity")
    return values
