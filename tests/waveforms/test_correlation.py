"""Noise correlation and stacking, against direct sums and fields whose answer is known."""

from itertools import pairwise

import dask
import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt
from geotomo.cli import main
from geotomo.waveforms import correlation, daily_correlation
from geotomo.waveforms.signal_processing import resample
from tests import wave_builders as waves
from tests.wave_builders import START, errors, love, rayleigh

PLACES = {"A": (10.0, 0.0), "B": (11.2, 0.9), "C": (9.4, 1.7)}
TWO = {name: PLACES[name] for name in "AB"}
OPTIONS = {"periods": (4, 30), "max_lag": 200, "window": 1000}


@pytest.fixture(scope="module")
def records():
    return waves.read(waves.noise_field(PLACES, 3, horizontals=True, count=2**13), PLACES)


@pytest.fixture(scope="module")
def days(records):
    return records.tomo.correlate(**OPTIONS).compute()


def delayed_copy(delay, *, count=6000, rates=(1.0, 1.0), starts=(0.0, 0.0)):
    """B records what A did, `delay` seconds later: a sum of sines, exact at any sample times."""
    rng = np.random.default_rng(0)
    frequency, phase = rng.uniform(0.02, 0.3, 600), rng.uniform(0, 2 * np.pi, 600)
    stream = obspy.Stream()
    for name, late, rate, start in zip(TWO, (0, delay), rates, starts, strict=True):
        time = start + np.arange(int(count * rate)) / rate - late
        values = np.cos(2 * np.pi * frequency * time[:, None] + phase).sum(axis=1)
        stream += waves.trace(values, name, "BHZ", START + start, 1 / rate)
    return stream


def peak_lag(data):
    """The delay that the cross-spectrum's phase gives, to a small fraction of a sample."""
    values = data.cross_correlation.squeeze()
    near = float(values.idxmax("lag"))
    frequency = np.linspace(0.05, 0.2, 30)
    spectrum = np.exp(-2j * np.pi * frequency[:, None] * (values.lag.values - near)) @ values.values
    return near - np.mean(np.angle(spectrum) / (2 * np.pi * frequency))


def test_the_sum_is_the_plain_correlation_with_positive_lag_from_source_to_receiver():
    stream = delayed_copy(37.0, count=4000)
    plain = {"normalisation": "none", "whiten": False, "periods": (2.5, 100)}
    data = waves.read(stream, TWO).tomo.correlate(max_lag=60, window=1000, **plain).tomo.stack()
    a, b = (trace.data.astype(float) for trace in stream)
    direct = np.correlate(b, a, "full")[len(a) - 61 : len(a) + 60] / len(a)
    assert (data.source.item(), float(data.cross_correlation[0].idxmax())) == ("XX.A", 37)
    np.testing.assert_allclose(data.cross_correlation[0], direct, atol=0.12 * direct.max())


@pytest.mark.parametrize(
    ("rates", "starts", "sampling_rate"),
    [
        ((1, 1), (0.13, 0.58), 1),
        ((2.5, 1), (0.31, 0.7), 1),
        ((1, 1.0001), (0, 0.4), 0.9),
        ((5, 5), (0.03, 0.1), 0.8),
    ],
)
@pytest.mark.filterwarnings("ignore:.*resampled")
@pytest.mark.slow
def test_offsets_mixed_rates_and_resampling_leave_the_delay(rates, starts, sampling_rate):
    def delay(stream):
        options = OPTIONS | {"sampling_rate": sampling_rate, "normalisation": "none"}
        return peak_lag(waves.read(stream, TWO).tomo.correlate(**options).tomo.stack())

    aligned = delay(delayed_copy(20.3))
    assert aligned == pytest.approx(20.3, abs=0.05)  # the scatter of so short a record
    assert delay(delayed_copy(20.3, rates=rates, starts=starts)) == pytest.approx(
        aligned, abs=0.003
    )


@pytest.mark.parametrize("normalisation", ["running-mean", "one-bit", "none"])
@pytest.mark.slow
def test_normalisation_keeps_an_earthquake_from_ruling(normalisation):
    stream = delayed_copy(20.0)
    burst = 3000 * np.random.default_rng(1).standard_normal(100)
    stream[0].data[3000:3100] += burst
    stream[1].data[2950:3050] += burst
    data = waves.read(stream, TWO).tomo.correlate(
        normalisation=normalisation, whiten=False, **OPTIONS
    )
    assert data.tomo.stack().cross_correlation[0].idxmax() == (
        -50 if normalisation == "none" else 20
    )


def test_whitening_flattens_the_band():
    field = waves.read(waves.noise_field(TWO, 1, azimuths=[50]), TWO)

    def contrast(whiten):
        data = field.tomo.correlate(periods=(3, 40), max_lag=200, whiten=whiten).tomo.stack()
        spectrum = np.abs(np.fft.rfft(data.cross_correlation[0]))
        return spectrum[40] / spectrum[120]

    assert contrast(False) > 5
    assert contrast(True) == pytest.approx(1, abs=0.15)


def test_rotation_separates_love_from_rayleigh_waves():
    _, azimuth, _ = waves.geodesic(*TWO.values())
    stream = waves.noise_field(TWO, 1, horizontals=True, azimuths=[azimuth])
    data = waves.read(stream, TWO).tomo.correlate(components="ZZ,RR,TT,RT", **OPTIONS).tomo.stack()
    group = data.tomo.ftan([6, 9, 12])
    assert np.abs(errors(group.sel(wave="love"), love)).max(skipna=False) < 0.01
    assert (
        np.abs(errors(data.sel(component="RR").tomo.ftan([6, 9, 12]), rayleigh)).max(skipna=False)
        < 0.01
    )
    size = np.abs(data.cross_correlation).max(["ray", "lag"])
    assert size.sel(component="RT") < 0.1 * size.sel(component="TT")


@pytest.mark.parametrize("normalisation", ["running-mean", "one-bit"])
@pytest.mark.slow
def test_a_turned_sensor_gives_the_same_correlations(records, normalisation):
    day = records.isel(trace=slice(9))
    turned, (east, north) = day.copy(deep=True), day.waveform.values[:2]
    angle = np.radians(25)
    turned.waveform[1] = north * np.cos(angle) + east * np.sin(angle)
    turned.waveform[0] = east * np.cos(angle) - north * np.sin(angle)
    turned.sensor_azimuth[:2], turned.component[:2] = [115, 25], ["2", "1"]
    a, b = (
        one.tomo.correlate(normalisation=normalisation, **OPTIONS).cross_correlation.values
        for one in (day, turned)
    )
    np.testing.assert_allclose(a, b, atol=1e-3 * a.max())


@pytest.mark.slow
def test_correlating_is_lazy_and_prepares_each_station_once_a_day(records, days, monkeypatch):
    calls = []
    monkeypatch.setattr(
        correlation,
        "preprocess_day",
        lambda *given: calls.append(1) or daily_correlation.preprocess_day(*given),
    )
    lazy = records.tomo.correlate(**OPTIONS)
    assert not calls
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_equal(lazy.tomo.stack(), days.tomo.stack())
    assert len(calls) == 3 * 3 * 2  # days, stations, and vertical or horizontal


@pytest.mark.slow
def test_new_days_and_stations_join_a_store_without_redoing_the_old(
    records, days, tmp_path, monkeypatch
):
    day = records.start_time.dt.day
    first = records.isel(trace=(day == 1) & (records.station != "XX.B"))
    first.tomo.correlate(**OPTIONS).tomo.save(tmp_path / "days.zarr")
    calls = []
    monkeypatch.setattr(
        correlation,
        "correlate_day",
        lambda *given: calls.append(1) or daily_correlation.correlate_day(*given),
    )
    later = records.isel(trace=(day > 1) | (records.station != "XX.B"))
    grown = later.tomo.correlate(extend=gt.open(tmp_path / "days.zarr"))
    grown.tomo.save(tmp_path / "days.zarr", overwrite=True)
    stored = gt.open(tmp_path / "days.zarr")
    assert len(calls) == 2
    expected = days.cross_correlation.where((days.day.dt.day > 1) | (days.ray == 1))
    np.testing.assert_array_equal(stored.cross_correlation, expected)
    assert stored.tomo.stack().day_count.values.tolist() == [[2, 3, 2]] * 3
    # The records now hold more of the first day, so it alone is done again.
    np.testing.assert_array_equal(
        records.tomo.correlate(extend=stored).cross_correlation, days.cross_correlation
    )
    assert len(calls) == 3
    assert records.tomo.correlate(extend=days).sizes["day"] == 3
    with pytest.raises(gt.GeotomoError, match=r"window is 500.0, but.*1000"):
        records.tomo.correlate(extend=stored, window=500)


def test_gaps_and_dead_channels_lose_only_their_windows(records):
    day = records.isel(trace=(records.component == "Z") & (records.start_time.dt.day == 1)).copy(
        deep=True
    )
    day.waveform[0, 2100:2900], day.waveform[0, 6000:6020], day.waveform[2] = np.nan, np.nan, 3
    with pytest.warns(gt.GeotomoWarning, match="2 of 3 stacks are empty.*XX.A to XX.C"):
        data = day.tomo.correlate(**OPTIONS).tomo.stack()
    assert data.window_count.values.tolist() == [15 - 3, 0, 0]
    assert data.cross_correlation.notnull().all("lag").values.tolist() == [True, False, False]
    status = data.tomo.ftan([10], min_snr=0).measurement_status
    assert status.values.ravel().tolist() == [1, 0, 0]


@pytest.fixture(scope="module")
def uneven_days():
    """Six days of which the last two are thirty times noisier."""
    levels = [0.08] * 4 + [2.4] * 2
    days = [waves.correlations([300], noise=level, seed=seed) for seed, level in enumerate(levels)]
    return xr.concat(days, pd.Index(pd.date_range("2020", periods=6), name="day")).sel(
        lag=slice(-600, 600)
    )


def test_stacks_weigh_days_as_they_say(uneven_days):
    truth = waves.correlations([300]).cross_correlation.sel(lag=uneven_days.lag)
    stacks = {
        name: uneven_days.tomo.stack(name, min_snr=6)
        for name in ("linear", "selected", "weighted", "phase-weighted")
    }
    values = {name: stack.cross_correlation for name, stack in stacks.items()}
    np.testing.assert_allclose(
        values["linear"], uneven_days.cross_correlation.mean("day"), atol=1e-6
    )
    np.testing.assert_allclose(
        values["selected"], uneven_days.cross_correlation[:4].mean("day"), atol=1e-6
    )
    assert stacks["selected"].day_count == 4
    misfit = {name: float((one - truth).std()) for name, one in values.items()}
    assert misfit["weighted"] < misfit["linear"] / 3
    assert misfit["phase-weighted"] < misfit["linear"] / 2


def test_parts(days):
    both = days.tomo.stack()
    causal, acausal, folded = (
        both.tomo.stack(part=part).cross_correlation for part in ("causal", "acausal", "symmetric")
    )
    np.testing.assert_array_equal(causal.sel(lag=50), both.cross_correlation.sel(lag=50))
    np.testing.assert_array_equal(acausal.sel(lag=50), both.cross_correlation.sel(lag=-50))
    xr.testing.assert_allclose(folded, (causal + acausal) / 2)
    with pytest.raises(gt.GeotomoError, match="no acausal part"):
        folded.to_dataset().tomo.stack(part="acausal")


@pytest.mark.slow
def test_a_noise_field_goes_through_the_whole_chain_to_its_checkerboard():
    periods, rng = np.array([3, 4, 5, 6, 8, 11, 15, 20]), np.random.default_rng(0)
    fine = gt.grid((0, 3, 0, 3), 0.05)
    board = gt.synthetic.checkerboard(fine, size=1, amplitude=0.04, smooth=True, background=1.0)
    truth = (board.velocity * xr.DataArray(rayleigh(periods), {"period": periods})).to_dataset(
        name="velocity"
    )
    places = np.stack(np.meshgrid(*[np.linspace(0.1, 2.9, 5)] * 2), -1).reshape(
        -1, 2
    ) + rng.uniform(-0.1, 0.1, (25, 2))
    stations = waves.station_list({f"S{at:02}": place for at, place in enumerate(places)})
    stacks = gt.synthetic.noise(truth, stations, days=4).tomo.correlate().tomo.stack()
    picks = stacks.tomo.ftan([6], velocity_type="phase", ellipsoid=False)
    model = picks.tomo.invert(spacing=0.2)
    assert picks.velocity.count() > 0.9 * picks.sizes["ray"]
    assert model.attrs["synthetic"]
    assert model.tomo.compare(truth.sel(period=[6])).correlation.item() > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": (1, 20)}, "periods must be at least 2 s"),
        ({"periods": 5}, "periods must be two"),
        ({"components": "ZX"}, "components must be pairs"),
        ({"overlap": 1}, "overlap must be"),
        ({"max_lag": 500, "window": 400}, "max_lag"),
        ({"window": 20000}, "on no day"),
        ({"sampling_rate": "2 Hz"}, "above the records' 1 Hz"),
        ({"normalisation": "clip"}, "unknown normalisation"),
    ],
)
def test_mistakes_are_named_before_any_work(records, options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        records.tomo.correlate(**options)


def test_a_station_without_a_position_is_named_and_left_out():
    with pytest.warns(gt.GeotomoWarning, match="1 stations without a position"):
        records = waves.read(waves.noise_field(PLACES, 1, count=2**12), TWO)
    with pytest.warns(gt.GeotomoWarning, match="XX.C are left out"):
        assert records.tomo.correlate().sizes["ray"] == 1


@pytest.mark.slow
def test_commands_go_from_files_to_picks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for trace in waves.noise_field(PLACES, 3, count=2**16, waves=40):
        trace.write(f"{trace.stats.starttime.day}.{trace.id}.mseed", "MSEED")
    waves.station_list(PLACES).to_csv("stations.csv", index=False)
    common = ["--stations", "stations.csv", "--out", "days.zarr"]
    assert main(["correlate", "1.*", *common, "--periods", "4,30", "--no-whiten"]) == 0
    assert main(["correlate", "*.mseed", *common]) == 1
    assert (
        main(["correlate", "*.mseed", *common, "--add", "--sac", "sac", "--figure", "section.png"])
        == 0
    )
    assert "pairs 3, days 3" in capsys.readouterr().out
    assert (
        main(
            ["ftan", "days.zarr", "--periods", "6:12:3", "--out", "a.csv", "--figure", "curves.png"]
        )
        == 0
    )
    assert main(["ftan", "sac/*", "--periods", "6,9,12", "--out", "b.zarr", "--min-snr", "5"]) == 0
    picks = gt.read("a.csv")
    assert np.abs(errors(picks, rayleigh)).max(skipna=False) < 0.05
    np.testing.assert_allclose(gt.open("b.zarr").velocity, picks.velocity, rtol=1e-4)
    assert main(["ftan", "sac/*", "--periods", "6", "--out", "c.zarr", "--min-sn", "5"]) == 1
    assert "did you mean 'min_snr'" in capsys.readouterr().err


def test_a_file_that_starts_just_before_midnight_keeps_its_day():
    stream = delayed_copy(20.0, starts=(-0.6, 0))
    assert waves.read(stream, TWO).tomo.correlate(**OPTIONS).window_count.values.item() >= 10


@pytest.mark.slow
def test_extending_a_day_keeps_its_other_pairs_and_hours(records, days):
    day = records.isel(trace=records.start_time.dt.day == 1)

    def counts(first, second):
        grown = second.tomo.correlate(extend=first.tomo.correlate(**OPTIONS).compute())
        again = second.tomo.correlate(extend=grown)
        xr.testing.assert_equal(again, grown)
        return grown.window_count.sel(component="TT").values.ravel().tolist()

    without_b, without_c = (day.isel(trace=day.station != name) for name in ("XX.B", "XX.C"))
    assert counts(without_b, without_c) == [15, 15, 0]
    morning, evening = day.isel(time=slice(3000)), day.isel(time=slice(3000, None))
    assert counts(morning, evening) == counts(evening, morning) == [5 + 9] * 3
    assert counts(morning, day) == counts(day, morning) == [15] * 3
    halves = evening.tomo.correlate(extend=morning.tomo.correlate(**OPTIONS)).cross_correlation
    assert np.corrcoef(halves.values.ravel(), days.cross_correlation[0].values.ravel())[0, 1] > 0.95


@pytest.mark.slow
def test_a_day_joined_from_pieces_counts_each_once(records):
    day = records.isel(trace=records.start_time.dt.day == 1)
    early, middle, late = (day.isel(time=slice(*ends)) for ends in pairwise([0, 2000, 5000, None]))
    first = early.tomo.correlate(**OPTIONS).compute()
    gapped = late.tomo.correlate(extend=first).compute()
    xr.testing.assert_equal(late.tomo.correlate(extend=gapped), gapped)
    filled = middle.tomo.correlate(extend=gapped)
    assert (gapped.window_count == 3 + 5).all()
    assert (filled.window_count == 3 + 5 + 5).all()
    # Stores without half_hours are taken to have no gaps.
    xr.testing.assert_equal(late.tomo.correlate(extend=first.drop_vars("half_hours")), gapped)


def test_stacks_of_several_days_weigh_by_their_days(uneven_days):
    months = uneven_days.isel(day=[0, 5]).assign_coords(day_count=(("day", "ray"), [[30], [1]]))
    stack, (long, short) = months.tomo.stack(), months.cross_correlation.values
    np.testing.assert_allclose(stack.cross_correlation, (30 * long + short) / 31, atol=1e-6)
    assert stack.day_count == 31


@pytest.mark.parametrize("new_delta", [0.05, 0.125, 0.25])
def test_long_records_are_filtered_in_blocks_without_seams(new_delta):
    def wave(time):
        return np.sin(1.9 * time) + np.cos(4.3 * time)

    time, wanted = 0.05 * np.arange(100_000), 70.013 + new_delta * np.arange(int(4900 / new_delta))
    outside = np.sin(0.2 * time) + np.sin(40 * time)
    found = resample(wave(time) + outside, 0.05, 70.013, new_delta, len(wanted), (1, 4))
    np.testing.assert_allclose(found, wave(wanted), atol=2e-3)


def test_a_lone_horizontal_that_is_reversed_is_left_out(records):
    north = records.isel(trace=records.component == "N").copy(deep=True)
    north.sensor_azimuth[north.station == "XX.C"] = 180
    with pytest.warns(gt.GeotomoWarning, match="XX.C are left out.*no second horizontal"):
        assert north.tomo.correlate(**OPTIONS).sizes["ray"] == 1
