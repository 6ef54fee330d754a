"""Whether default maps repeat: halves of the stations, new stations, held-out paths, anisotropy."""

import warnings

from harness import data, main, report  # isort: skip

import numpy as np
from map_data import held_out_rms, read

import geotomo as gt

warnings.simplefilter("ignore", gt.GeotomoWarning)

EARLIER_RULE = {"regularisation": "cross-validation"}


def alps_picks():
    return gt.read(data("dispersion/alps/*RR*.dat"))


def station_groups(picks, count):
    """Each ray's source's and receiver's group, with the stations numbered in sorted order."""
    ends = np.stack([picks.source.values, picks.receiver.values]).astype(str)
    names, numbers = np.unique(ends, return_inverse=True)
    return (np.random.default_rng(0).permutation(len(names)) % count)[numbers.reshape(2, -1)]


def halves(picks, grid, method="tikhonov", **options):
    """The maps of each half's own pairs, and the cells that both cover."""
    groups = station_groups(picks, 2)
    first, second = (
        picks.isel(ray=(groups == half).all(axis=0)).tomo.invert(method, grid=grid, **options)
        for half in (0, 1)
    )
    both = (first.ray_count > 0).values & (second.ray_count > 0).values
    return first.tomo.fields(), second.tomo.fields(), both


def new_stations(picks, grid, method="tikhonov", **options):
    """The mean absolute residual of every path of a tenth of the stations."""
    held = (station_groups(picks, 10) == 0).any(axis=0)
    model = picks.isel(ray=~held).tomo.invert(method, grid=grid, uncertainty=False, **options)
    test = picks.isel(ray=held)
    return float(abs(test.distance / test.velocity - model.tomo.predict(test)).mean())


def alps(method="tikhonov"):
    every = alps_picks()
    grid = every.tomo.kernel(spacing=0.35)
    for period in (8, 20, 50):
        picks, scores = every.sel(period=[period]).dropna("ray", how="all"), []
        for options in (EARLIER_RULE | {"uncertainty": False}, {}):
            first, second, both = halves(picks, grid, method, **options)
            difference = (first.velocity - second.velocity).values[both]
            rule = {name: value for name, value in options.items() if name != "uncertainty"}
            scores.append(
                [np.sqrt(np.mean(difference**2)), new_stations(picks, grid, method, **rule)]
            )
        halves_ratio, stations_ratio = np.divide(scores[1], scores[0])
        report(f"Alps {period} s, halves differ by", scores[1][0], "km/s")
        report("  as a share of cross-validation's", halves_ratio, most=0.7)
        report("  new stations", scores[1][1], "s")
        report("  as a share of cross-validation's", stations_ratio, most=1.03)
        within = np.abs(difference) < np.hypot(first.velocity_std, second.velocity_std).values[both]
        report("  halves agree within their errors at", 100 * within.mean(), "%", 60, 80)
    model = every.sel(period=[20]).tomo.invert(method, spacing=0.35)
    north = model.velocity.where((model.ray_count > 0) & (model.latitude > 49.5))
    report("Alps 20 s, slowest covered cell north of 49.5°N", float(north.min()), "km/s", 3.1)
    print(model.status.item())


def alps_yanovskaya():
    alps("yanovskaya")


def held_out():
    usa, options = read("USA"), {"spacing": 0.5, "uncertainty": False}
    report("USA, held-out RMS", held_out_rms(usa, "tikhonov", **options), "s", most=2.0)
    report("  with 2ψ", held_out_rms(usa, "tikhonov", azimuthal=True, **options), "s", most=1.91)
    world = held_out_rms(read("global"), "tikhonov", folds_scored=1, spacing=3, uncertainty=False)
    report("global 3°, held-out RMS of fold 0", world, "s", most=10.15)


def fast_axes():
    for name, picks, spacing in (
        ("USA", read("USA"), 0.5),
        ("Alps 20 s", alps_picks().sel(period=[20]).dropna("ray", how="all"), 0.25),
    ):
        grid = picks.tomo.kernel(spacing=spacing)
        first, second, both = halves(picks, grid, azimuthal=True, uncertainty=False)
        turn = np.abs((first.fast_azimuth - second.fast_azimuth + 90) % 180 - 90).values[both]
        report(f"{name}, median difference of the halves' fast axes", np.median(turn), "°", most=12)


def quadrants():
    """Kästle's synthetic times; the cells are those that the result calls well covered."""
    picks = gt.read(data("dispersion/anisotropic_synthetic/*.dat"), bad_rows="skip")
    model = picks.tomo.invert(azimuthal=True).tomo.fields()
    north, east = model.latitude > 46.5, model.longitude > 8
    truths = {
        "NE": (north & east, 3, 90),
        "SE": (~north & east, 2, 0),
        "SW": (~north & ~east, 2, 60),
    }
    vectors = model.azimuthal_amplitude * np.exp(2j * np.radians(model.fast_azimuth))
    vectors = vectors.where(model.azimuthal_coverage >= 0.36)
    for period in model.period.values:
        for name, (inside, amplitude, azimuth) in truths.items():
            mean = complex(vectors.sel(period=period).where(inside).mean())
            turn = abs((np.degrees(np.angle(mean)) / 2 - azimuth + 90) % 180 - 90)
            report(f"{period:g} s, {name}: error of the mean fast axis", turn, "°", most=10)
            report("  share of the amplitude recovered", abs(mean) / amplitude, "", 0.7, 1.3)
        none = complex(vectors.sel(period=period).where(north & ~east).mean())
        report(f"{period:g} s, NW: mean amplitude where there is none", abs(none), "%")


if __name__ == "__main__":
    main(alps, alps_yanovskaya, held_out, fast_axes, quadrants)
