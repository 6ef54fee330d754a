"""Layered dispersion beside disba and pysurf96, fast marching beside eikonalfm, and the Alps."""

import tempfile
import time
import warnings
from pathlib import Path

from harness import data, has, isolated, main, report, timed

KINDS = [(wave, kind) for wave in ("rayleigh", "love") for kind in ("phase", "group")]


def stack_of(thickness, vs):
    return thickness, 1.73 * vs, vs, 2.35 + 0.036 * (1.73 * vs - 3) ** 2


def curve(stack, periods, wave, kind, start=None):
    import numpy as np

    from geotomo.forward import dispersion_curve

    phase = np.full(len(periods), np.nan) if start is None else start.copy()
    group = np.empty(len(periods) if kind == "group" else 0)
    dispersion_curve(*stack, periods, wave == "love", 0, phase, group)
    return group if kind == "group" else phase


def disba_curve(stack, periods, wave, kind):
    import disba
    import numpy as np

    solver = disba.PhaseDispersion if kind == "phase" else disba.GroupDispersion
    try:
        found = solver(*stack)(periods, wave=wave)
    except disba.DispersionError:
        return np.full(len(periods), np.nan)
    velocity = np.full(len(periods), np.nan)
    velocity[np.isin(periods, found.period)] = found.velocity
    return velocity


def first_root(stack, period, wave, near):
    """The slowest sign change, in steps of 5e-5 km/s, of disba's own secular function.

    Two roots within one step would hide each other, so steps are 1e-8 km/s around `near`.
    """
    import numba
    import numpy as np
    from disba._cps._surf96 import dltar

    if not hasattr(first_root, "scan"):

        @numba.njit
        def scan(thickness, vp, vs, density, omega, code, speeds):
            work, last = np.empty((5, 5)), 0.0
            for speed in speeds:
                value = dltar(omega / speed, omega, thickness, vp, vs, density, code, -1, work)
                if value * last < 0:
                    return speed
                last = value
            return np.nan

        first_root.scan = scan
    speeds = np.union1d(
        np.arange(0.8 * stack[2].min(), stack[2][-1], 5e-5), near + np.arange(-5e-6, 5e-6, 1e-8)
    )
    return first_root.scan(
        *stack, 2 * np.pi / period, 1 if wave == "love" else 2, speeds[speeds < stack[2][-1]]
    )


def accuracy():
    from collections import Counter

    import numpy as np

    if not has("disba"):
        return
    generator, periods = np.random.default_rng(0), np.geomspace(1, 80, 12)
    verdicts, worst, group_errors = Counter(), 0.0, []
    for _ in range(10_000):
        count = generator.integers(3, 16)
        vs = np.sort(generator.uniform(1.2, 4.6, count))
        vs[:-1] *= np.where(
            generator.random(count - 1) < 0.25, generator.uniform(0.6, 1, count - 1), 1
        )
        stack = stack_of(generator.uniform(0.3, 12, count), vs)
        for wave in ("rayleigh", "love"):
            ours, theirs = (
                curve(stack, periods, wave, "phase"),
                disba_curve(stack, periods, wave, "phase"),
            )
            agree = np.isclose(ours, theirs, rtol=0, atol=1e-4, equal_nan=True)
            worst, verdicts["agreed"] = (
                max(worst, np.nanmax(np.abs(ours - theirs)[agree], initial=0)),
                verdicts["agreed"] + agree.sum(),
            )
            for at in np.flatnonzero(~agree):
                truth = first_root(stack, periods[at], wave, ours[at])
                right = [
                    np.isclose(one[at], truth, rtol=0, atol=1e-4, equal_nan=True)
                    for one in (ours, theirs)
                ]
                verdicts["geotomo" if right[0] else "disba" if right[1] else "neither"] += 1
                if not right[0]:
                    print("  unsettled:", wave, periods[at], ours[at], theirs[at], truth)

            def derivative(step, stack=stack, wave=wave):
                higher, lower = (
                    curve(stack, periods / (1 + way * step), wave, "phase") for way in (1, -1)
                )
                return 2 * step / ((1 + step) / higher - (1 - step) / lower)

            converged = np.abs(derivative(1e-3) / derivative(4e-4) - 1) < 2e-4
            group_errors.append(
                np.where(
                    converged,
                    np.abs(curve(stack, periods, wave, "group") / derivative(4e-4) - 1),
                    np.nan,
                )
            )
    report(
        f"largest difference from disba in the {verdicts['agreed']:,} roots that agree",
        worst,
        "km/s",
        most=1e-4,
    )
    report("disagreements in which the scan upholds geotomo", verdicts["geotomo"])
    report("  upholds disba", verdicts["disba"], most=0)
    report("  upholds neither", verdicts["neither"], most=0)
    report(
        f"largest error of {np.isfinite(group_errors).sum():,} group velocities",
        100 * np.nanmax(group_errors),
        "%",
        most=0.2,
    )


def speed():
    import numpy as np

    from geotomo.forward import dispersion_kernels

    periods, vs = np.linspace(3, 60, 20), np.linspace(2.8, 4.6, 30)
    stack = stack_of(np.full(30, 3.0), vs)
    neighbour = stack_of(stack[0], vs * (1 + 0.02 * (np.arange(30) // 3 == 3)))

    def microseconds(function, calls=200):
        function()
        return 1e6 * timed(lambda: [function() for _ in range(calls)], repeats=5)[1] / calls

    peers = has("disba") and has("pysurf96")
    for wave, kind in KINDS:
        start, case = curve(neighbour, periods, wave, "phase"), (stack, periods, wave, kind)
        cold, warm = (
            microseconds(lambda c=case: curve(*c)),
            microseconds(lambda c=case, s=start: curve(*c, s)),
        )
        report(f"{wave} {kind}: cold ({warm:.0f} µs from a neighbour's roots)", cold, "µs")
        roots = curve(stack, periods, wave, "phase")
        kernels = cold + microseconds(
            lambda w=wave, k=kind, r=roots: dispersion_kernels(
                *stack, periods, w == "love", 0, r, k == "group"
            ),
            20,
        )
        report("  all three kernels", kernels, "µs")
        if not peers:
            continue
        import disba
        from pysurf96 import surf96

        warnings.simplefilter("ignore", RuntimeWarning)
        solver = (disba.PhaseDispersion if kind == "phase" else disba.GroupDispersion)(*stack)
        first = microseconds(lambda s=solver, w=wave: s(periods, wave=w), 30)
        second = microseconds(
            lambda w=wave, k=kind: surf96(*stack, periods, w, 1, k, flat_earth=True), 30
        )
        report(
            f"  times faster from cold (disba {first:.0f}, pysurf96 {second:.0f} µs)",
            min(first, second) / cold,
            least=3,
        )
        report("  times faster from a neighbour", min(first, second) / warm, least=8)
        solver = (disba.PhaseSensitivity if kind == "phase" else disba.GroupSensitivity)(*stack)
        theirs = microseconds(lambda s=solver, w=wave: [s(period, wave=w) for period in periods], 1)
        report(
            f"  kernels, times faster than disba's for Vs alone ({theirs / 1000:.0f} ms)",
            theirs / kernels,
            least=100,
        )


def eikonal():
    """201 × 201 over 100 km, v = 2 + 0.04 y. Mercator's map carries its exact times to the
    sphere."""
    import numpy as np

    from geotomo.forward.bent import Medium
    from geotomo.geometry import Grid

    km, radius = np.arange(201) * 0.5, 6371.0

    def exact(x, y, source):
        apart = (x - source[0]) ** 2 + (y - source[1]) ** 2
        return (
            np.arccosh(1 + 0.04**2 * apart / (2 * (2 + 0.04 * y) * (2 + 0.04 * source[1]))) / 0.04
        )

    def mercator(distance):
        return radius * np.arctanh(np.sin(distance / radius))

    grid, north = Grid(np.degrees(km / radius), np.degrees(km / radius)), mercator(km)[:, None]
    velocity = np.tile((2 + 0.04 * north) * np.cos(km / radius)[:, None], 201)
    results = []
    for source in ((50, 25), (50.2, 25.15)):

        def solve(source=source):
            return Medium(grid, velocity, refine=False).times(
                *np.degrees(np.divide(source, radius))
            )

        times, seconds = timed(solve, repeats=20)
        # Rays that would dip below the box are cut short by it in both solvers.
        results.append(
            (
                1000
                * np.abs(times - exact(km, north, (source[0], mercator(source[1]))))[:150].mean(),
                1000 * seconds,
            )
        )
        report(f"source at {source} km: {results[-1][1]:.1f} ms, mean error", results[-1][0], "ms")
    if has("eikonalfm"):
        import eikonalfm

        flat, arguments = np.tile(2 + 0.04 * km[:, None], 201), ((50, 100), (0.5, 0.5), 2)
        factor, seconds = timed(
            lambda: eikonalfm.factored_fast_marching(flat, *arguments), repeats=20
        )
        error = (
            1000
            * np.abs(
                factor * np.hypot(km - 50, km[:, None] - 25) - exact(km, km[:, None], (50, 25))
            )[:150].mean()
        )
        report(f"eikonalfm, source on a node: {1000 * seconds:.1f} ms, mean error", error, "ms")
        report("error, times eikonalfm's", results[0][0] / error, most=2)
        report("time, times eikonalfm's", results[0][1] / (1000 * seconds), most=1)


def alps_run():
    from geotomo.studies import alps_depth

    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        table = alps_depth.run(Path(folder), data("dispersion/alps") / "dataset_*.dat")
    return time.perf_counter() - began, time.process_time(), table


def alps():
    (wall, seconds, table), memory = isolated(alps_run)
    report(
        f"Alps, picks to γ at 0.5° with figures ({wall:.0f} s elapsed)", seconds, "CPU s", most=300
    )
    report("  peak memory", memory, "GB")
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main(accuracy, speed, eikonal, alps)
