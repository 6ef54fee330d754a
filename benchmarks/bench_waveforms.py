"""Noise correlation, FTAN and two-station measurements: accuracy, speed and memory."""

import sys
import tempfile
from pathlib import Path

from harness import data, isolated, main, report, timed

# isort: split
import dask
import numpy as np

import geotomo as gt

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import wave_builders as waves
from tests import wave_references as references

# NoisePy's settings: 20 Hz, windows of 1,800 s every 450 s, 0.05 to 2 Hz, lags to 200 s.
NOISEPY = {
    "sampling_rate": 20,
    "window": 1800,
    "overlap": 0.75,
    "max_lag": 200,
    "periods": (0.5, 20),
}


def synthetic():
    periods = [6, 8, 10, 12, 15, 18, 22, 27, 33]
    for component, law in (("ZZ", waves.rayleigh), ("TT", waves.love)):
        pairs = waves.correlations([450, 700, 1100], component=component, noise=0.003, second=1.0)
        for kind, most in (("group", 1), ("phase", 0.3)):
            errors = waves.errors(pairs.tomo.ftan(periods, velocity_type=kind), law)
            report(
                f"synthetic {component} {kind}, largest error",
                100 * float(np.abs(errors).max(skipna=False)),
                "%",
                most=most,
            )


def real():
    for study in (references.aftan_pair, references.sweden, references.oaxaca):
        for name, points in study(data("waveforms")).items():
            picked, name = points.dropna(subset="difference"), f"{study.__name__} {name}"
            strict = study is references.aftan_pair or name in (
                "sweden ZZ phase",
                "sweden TT phase",
            )
            is_sweden = study is references.sweden
            report(
                f"{name}, median difference",
                100 * picked["difference"].median(),
                "%",
                most=0.5 if strict else 1,
            )
            report(
                f"{name}, points picked",
                100 * len(picked) / len(points),
                "%",
                least=70 if is_sweden else None,
            )
            if is_sweden:
                report(f"{name}, pairs", picked["file"].nunique(), least=45)


def ftan():
    pairs = gt.read(data("waveforms") / "sweden_noise/*/*.sac")
    with dask.config.set(scheduler="synchronous"):
        for kinds in (["group"], ["group", "phase"]):
            _, seconds = timed(
                lambda kinds=kinds: pairs.tomo.ftan(range(3, 31), velocity_type=kinds), 6
            )
            report(
                f"Sweden, both passes, 64 filters, {' and '.join(kinds)}",
                seconds / 110 * 1e3,
                "ms",
                most=3,
            )


def _write_days(folder, stations, days):
    """Synthetic 20 Hz counts, one miniSEED file a station and day."""
    rng = np.random.default_rng(0)
    places = {f"S{number:02}": tuple(rng.uniform(0, 2, 2)) for number in range(stations)}
    for day in range(days):
        for name in places:
            trace = waves.trace(
                [], name, "BHZ", waves.START + 86400 * day + places[name][0] / 50, 0.05
            )
            trace.data = rng.integers(-300, 300, 1_728_000, dtype=np.int32)
            trace.write(f"{folder}/{day:02}.{name}.mseed", "MSEED")
    return places


def _stacked(files, places, options):
    with dask.config.set(scheduler="synchronous"):
        return timed(lambda: waves.read(files, places).tomo.correlate(**options).tomo.stack(), 2)[1]


def correlation():
    with tempfile.TemporaryDirectory() as folder:
        places = _write_days(folder, 30, 1)
        for name, options in (
            ("to 2 Hz", NOISEPY),
            ("to 8 Hz", NOISEPY | {"periods": (0.125, 20)}),
        ):
            seconds, peak = isolated(_stacked, f"{folder}/*", places, options)
            report(
                f"30 stations {name}, from files to the stack, a pair-day",
                seconds / 435 * 1e3,
                "ms",
                most=10,
            )
            report("  memory", peak, "GB")
    files = data("waveforms/california_raw_day")
    records = gt.read(files / "*.ms", stations=files / "*.xml")
    _, seconds = timed(lambda: records.tomo.correlate(**NOISEPY).tomo.stack(), 2)
    report("California at 40 Hz with response removal, a channel-day", seconds / 2, "s")


def _threaded(files, places):
    waves.read(files, places).tomo.correlate(**NOISEPY).tomo.stack()


def memory():
    with tempfile.TemporaryDirectory() as folder:
        places = _write_days(folder, 8, 40)
        for days, files in ((4, "0[0-3]"), (10, "0?"), (40, "??")):
            report(
                f"8 stations, {days} days, two threads",
                isolated(_threaded, f"{folder}/{files}.*", places)[1],
                "GB",
            )


if __name__ == "__main__":
    main(synthetic, real, ftan, correlation, memory)
