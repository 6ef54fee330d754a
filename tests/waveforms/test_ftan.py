"""FTAN and two-station measurements of synthetic waves, against their analytic dispersion."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt
from geotomo.schema import MeasurementStatus as Status
from tests import wave_builders as waves
from tests.wave_builders import errors, love, rayleigh

PERIODS = [6, 8, 10, 12, 15, 18, 22, 27, 33]
BOTH = ["group", "phase"]
EVENT = {"time": "2020-03-01T10:00:00.25", "longitude": 20.0, "latitude": 0.0, "depth": 10}
LINE = {"A": (20.0, 20.0), "B": (20.1, 23.0), "C": (19.9, 27.0), "SIDE": (20.5, 20.1)}


def largest(values):
    return float(np.abs(values).max())


@pytest.fixture(scope="module")
def pairs():
    return waves.correlations([450, 700, 1100], noise=0.003, second=1.0)


@pytest.fixture(scope="module")
def quake():
    return waves.read(waves.earthquake(EVENT, LINE, noise=0.003, second=1.0), LINE, events=EVENT)


@pytest.mark.parametrize(("component", "law"), [("ZZ", rayleigh), ("TT", love)])
def test_velocities_despite_noise_and_an_overtone(component, law):
    data = waves.correlations([450, 700, 1100], component=component, noise=0.003, second=1.0)
    picks = data.tomo.ftan(PERIODS, velocity_type=BOTH)
    assert (picks.measurement_status == Status.PICKED).all()
    assert picks.wave == law.__name__
    assert largest(errors(picks.sel(velocity_type="group"), law)) < 0.01
    assert largest(errors(picks.sel(velocity_type="phase"), law)) < 0.003


def test_the_ridge_stays_on_the_fundamental_where_the_overtone_is_stronger():
    picks = waves.correlations([600], second=3.0).tomo.ftan(PERIODS)
    assert picks.velocity.notnull().all()
    assert largest(errors(picks, rayleigh)) < 0.01


def test_the_second_pass_removes_most_of_the_filters_bias():
    data = waves.correlations([450])
    plain, matched = (
        data.tomo.ftan(PERIODS, method=one) for one in ("multiple-filter", "phase-matched")
    )
    assert largest(errors(matched, rayleigh)) < largest(errors(plain, rayleigh)) / 3 < 0.004


def test_picks_stand_at_the_instantaneous_period():
    """A steep spectrum moves each filter's energy; the filters' own periods would err by 3%."""
    data = waves.correlations([1100])
    spectrum = np.fft.rfft(data.cross_correlation.values)
    tilt = np.minimum(np.fft.rfftfreq(data.sizes["lag"]) * 30, 2.5) ** 5
    data["cross_correlation"][:] = np.fft.irfft(spectrum * tilt, data.sizes["lag"])
    picks = data.tomo.ftan([25, 30, 35], method="multiple-filter", alpha=15)
    assert picks.velocity.notnull().all()
    assert largest(errors(picks, rayleigh)) < 0.01


def test_a_greens_function_is_a_quarter_turn_from_its_correlation(pairs):
    spectrum = np.fft.rfft(pairs.cross_correlation.values)
    slope = np.fft.irfft(
        2j * np.pi * np.fft.rfftfreq(pairs.sizes["lag"]) * spectrum, pairs.sizes["lag"]
    )
    green = pairs.copy(data={"cross_correlation": -slope}).sel(lag=slice(0, None))
    picks = green.tomo.ftan(PERIODS, velocity_type="phase", greens_function=True)
    assert picks.velocity.notnull().all()
    assert largest(errors(picks, rayleigh)) < 0.003


def test_defaults_suit_an_array_of_a_hundred_metres():
    def soil(period):
        return rayleigh(period) / 12

    data = waves.correlations([30, 50], law=soil, scale=0.002)
    rough = xr.Dataset({"velocity": ("period", [0.25, 0.33])}, {"period": [0.015, 0.1]})
    picks = data.tomo.ftan(0.002 * np.array([8, 12, 20]), velocity_type=BOTH, reference=rough)
    picks = picks.assign_coords(period=picks.period.values / 0.002)
    assert picks.velocity.notnull().all()
    assert largest(errors(picks.sel(velocity_type="group"), soil)) < 0.01
    assert largest(errors(picks.sel(velocity_type="phase"), soil)) < 0.003


@pytest.mark.slow
def test_stated_errors_match_the_scatter():
    picks = waves.correlations([500] * 100, noise=0.08).tomo.ftan(PERIODS, velocity_type=BOTH)
    ratio = picks.velocity.std("ray") / picks.velocity_std.mean("ray")
    assert ((ratio > 0.55) & (ratio < 1.5)).all()


def short_periods(lengths):
    """Correlations with nothing above 8 s, where a lone path's branch would be plain."""
    data = waves.correlations(lengths)
    frequency = np.fft.rfftfreq(data.sizes["lag"])
    spectrum = np.fft.rfft(data.cross_correlation.values) * np.clip(20 * frequency - 2.4, 0, 1) ** 2
    values = np.fft.irfft(spectrum, data.sizes["lag"])
    hiss = np.random.default_rng(0).standard_normal(values.shape)
    return data.copy(data={"cross_correlation": values + 1e-3 * values.max() * hiss})


def test_an_ambiguous_branch_is_refused():
    with pytest.warns(gt.GeotomoWarning, match="2 branch unresolved"):
        short_periods([190]).tomo.ftan([4, 5], velocity_type="phase")


@pytest.mark.parametrize("reference", ["array", "curve", "number"])
def test_what_settles_the_branch(reference):
    lengths = [60, 75, 100, 130, 160, 190] if reference == "array" else [190]
    curve = xr.Dataset({"velocity": ("period", [3.0, 3.15])}, {"period": [3, 15]})
    given = {"curve": curve, "number": "3050 m/s"}.get(reference)
    picks = short_periods(lengths).tomo.ftan([4, 5], velocity_type="phase", reference=given)
    assert picks.velocity.notnull().all()
    assert largest(errors(picks, rayleigh)) < 0.003


def test_the_sphere_is_an_option(pairs):
    ratio = pairs.tomo.ftan([10], ellipsoid=False).velocity / pairs.tomo.ftan([10]).velocity
    np.testing.assert_allclose(ratio, 6371 / 6378.137, rtol=1e-4)


@pytest.mark.slow
def test_pure_noise_gives_no_picks():
    data = waves.correlations(np.linspace(100, 1500, 150), noise=1e4)
    with pytest.warns(gt.GeotomoWarning, match=r"no picks: [\d,]+ low snr"):
        picks = data.tomo.ftan(PERIODS, velocity_type=BOTH)
    assert picks.velocity.isnull().all()


def test_each_rejection_has_its_reason():
    data = waves.correlations([500, 500, 500, 500, 120], noise=0.003)
    values = data.cross_correlation
    values[1], values[2] = 0, np.nan
    values[3] = values[3].where(np.abs(data.lag) < 150)
    picks = data.tomo.ftan([1, 10, 25])
    expected = [
        [Status.OUTSIDE_BAND, Status.PICKED, Status.PICKED],
        [Status.DEAD_CHANNEL] * 3,
        [Status.NO_RECORD] * 3,
        [Status.RECORD_TOO_SHORT] * 3,
        [Status.OUTSIDE_BAND, Status.PICKED, Status.TOO_FEW_WAVELENGTHS],
    ]
    np.testing.assert_array_equal(picks.measurement_status, expected)
    np.testing.assert_array_equal(picks.velocity.notnull(), np.equal(expected, Status.PICKED))


def test_cleaning_keeps_the_fundamental_alone():
    mixed = waves.correlations([700], noise=0.01, second=2.0).sel(lag=slice(0, 500))
    cleaned = mixed.tomo.clean([5, 40]).cross_correlation[0]
    alone = waves.correlations([700]).cross_correlation[0].sel(lag=slice(0, 500))
    assert np.corrcoef(mixed.cross_correlation[0], alone)[0, 1] < 0.8
    assert np.corrcoef(cleaned, alone)[0, 1] > 0.99


def test_earthquakes_give_rayleigh_and_love_group_velocity(quake):
    picks = quake.tomo.ftan([12, 16, 20, 30, 45, 60])
    assert picks.velocity.notnull().all()
    assert largest(errors(picks.sel(wave="rayleigh"), rayleigh)) < 0.01
    assert largest(errors(picks.sel(wave="love"), love)) < 0.01
    again = quake.tomo.clean([12, 60]).tomo.ftan([16, 30], min_snr=0)
    np.testing.assert_allclose(again.velocity, picks.velocity.sel(period=[16, 30]), rtol=0.01)


def test_turned_and_upside_down_sensors_give_the_same_picks(quake):
    values, turned = quake.waveform.values.copy(), quake.copy(deep=True)
    east, north, up = (quake.component.values == letter for letter in "ENZ")
    angle = np.radians(130)
    turned.waveform[north] = values[north] * np.cos(angle) + values[east] * np.sin(angle)
    turned.waveform[east] = values[north] * np.sin(angle) - values[east] * np.cos(angle)
    turned.sensor_azimuth[north], turned.sensor_azimuth[east] = 130, 40
    first = up & (quake.station.values == "XX.A")
    turned.waveform[first], turned.sensor_dip[first] = -values[first], 90
    xr.testing.assert_allclose(
        turned.tomo.two_station([20, 40]).velocity,
        quake.tomo.two_station([20, 40]).velocity,
        rtol=1e-4,
    )


def test_a_dead_horizontal_gives_no_love_picks(quake):
    dead = quake.copy(deep=True)
    dead.waveform[(quake.station == "XX.B") & (quake.component == "N")] = 7
    status = dead.tomo.ftan([30]).measurement_status.squeeze().set_xindex("receiver")
    assert status.sel(receiver="XX.B").values.tolist() == [Status.PICKED, Status.DEAD_CHANNEL]


@pytest.mark.slow
def test_noise_and_earthquake_picks_merge_and_invert(pairs, quake, tmp_path):
    merged = gt.concat([pairs.tomo.ftan([10, 20]), quake.tomo.ftan([20, 30], wave="rayleigh")])
    assert merged.velocity.count("ray").values.tolist() == [3, 7, 4]
    assert (merged.measurement_status[:3, 2] == Status.NO_RECORD).all()
    merged.tomo.to_csv(tmp_path / "picks.csv")
    np.testing.assert_array_equal(gt.read(tmp_path / "picks.csv").velocity, merged.velocity)
    model = merged.sel(period=[20]).tomo.invert(spacing=2, regularisation=10.0)
    assert float(model.velocity.mean()) == pytest.approx(waves.group(rayleigh, 20), rel=0.01)


def test_two_station_phase_velocity(quake):
    picks = quake.tomo.two_station([15, 20, 30, 45, 60])
    found = {a[3:] + b[3:] for a, b in zip(picks.source.values, picks.receiver.values, strict=True)}
    assert found == {"AB", "AC", "BC", "CSIDE"}
    assert picks.velocity.notnull().all()
    assert largest(errors(picks.sel(wave="rayleigh"), rayleigh)) < 0.003
    assert largest(errors(picks.sel(wave="love"), love)) < 0.003


def test_two_station_averages_both_directions_and_drops_a_wild_event():
    places = {"A": LINE["A"], "B": (20.0, 24.0)}
    speeds, latitudes = [1.0, 1.008, 0.992, 1.0, 1.08], [0, 45, -3, 48, 2]
    events = [
        EVENT | {"time": f"2020-03-0{day + 1}", "latitude": at} for day, at in enumerate(latitudes)
    ]
    streams = [
        waves.earthquake(one, places, noise=0.002, speed=speed)
        for one, speed in zip(events, speeds, strict=True)
    ]
    records = waves.read(sum(streams[1:], streams[0]), places, events=pd.DataFrame(events))
    picks = records.tomo.two_station([20, 40], wave="rayleigh")
    assert picks.measurement_count.values.tolist() == [[4, 4]]
    assert largest(errors(picks, rayleigh)) < 0.001
    np.testing.assert_allclose(
        picks.velocity_spread / picks.velocity, np.std(speeds[:4], ddof=1), rtol=0.2
    )
    np.testing.assert_allclose(picks.velocity_std, picks.velocity_spread / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda pairs, _: pairs.tomo.ftan([]), "periods must be positive"),
        (lambda pairs, _: pairs.tomo.ftan([10], method="wavelet"), "unknown method"),
        (lambda pairs, _: pairs.tomo.ftan([10], wave="love"), "Love waves cannot.*ZZ"),
        (lambda pairs, _: pairs.tomo.ftan([10], velocities=3), "velocities must be two"),
        (lambda pairs, _: pairs.sel(lag=slice(5, None)).tomo.ftan([10]), "lag must include 0"),
        (lambda pairs, _: pairs.isel(lag=[0, 1, 5]).tomo.ftan([10]), "even steps"),
        (lambda pairs, _: pairs.tomo.two_station([10]), "takes records"),
        (lambda _, quake: quake.tomo.ftan([20], velocity_type="phase"), "use two_station"),
        (lambda _, quake: quake.drop_vars("event_time").tomo.ftan([20]), "give events="),
        (lambda _, quake: quake.tomo.two_station([20], max_angle=0.01), "no two stations"),
        (lambda pairs, _: pairs.tomo.plot.ftan([10, 20]), "choose a ray"),
    ],
)
def test_mistakes_are_named(pairs, quake, call, message):
    with pytest.raises(gt.GeotomoError, match=message):
        call(pairs, quake)


@pytest.mark.slow
def test_figures_show_the_picks_and_waveforms(pairs, quake):
    _, after = pairs.tomo.plot.ftan(PERIODS, ray=1)
    drawn = after.containers[0].lines[0].get_ydata().astype(float)
    np.testing.assert_allclose(drawn, pairs.tomo.ftan(PERIODS).velocity[1])
    raw, kept = quake.tomo.plot.cleaned([12, 60], ray=0).lines
    assert 0.1 < np.std(kept.get_ydata()) / np.std(raw.get_ydata()) < 1
    for data, count in ((pairs, 3), (quake, 4), (quake.drop_vars("event_time"), 4)):
        ax = data.tomo.plot.record_section(periods=(10, 30))
        assert len(ax.collections[0].get_paths()) == count
        assert "synthetic" in ax.get_title()


def test_a_pick_does_not_depend_on_the_others_asked_for():
    data = waves.correlations([150, 300], noise=0.05)
    alone, among = (data.tomo.ftan(one, velocity_type=BOTH) for one in ([8], range(4, 30)))
    xr.testing.assert_allclose(alone.velocity, among.velocity.sel(period=[8]), rtol=1e-4)


def test_slow_waves_beyond_the_usual_window_are_found_behind_their_overtone():
    def mud(period):
        return rayleigh(period) / 6

    picks = waves.correlations([200], law=mud, second=0.5, noise=0.002).tomo.ftan([8, 12, 20])
    assert picks.velocity.notnull().all()
    assert largest(errors(picks, mud)) < 0.01


def test_noise_that_fades_with_lag_gives_no_picks():
    data = waves.correlations(np.linspace(100, 600, 60), noise=1e4).sel(lag=slice(-600, 600))
    data["cross_correlation"] = data.cross_correlation * (1 - np.abs(data.lag) / 601)
    with pytest.warns(gt.GeotomoWarning, match="no picks"):
        data.tomo.ftan(PERIODS)


def test_a_gap_filled_with_zeros_is_a_gap(quake):
    filled = quake.isel(trace=[2]).copy(deep=True)
    filled["waveform"] += 1
    filled.waveform[0, 700:760] = 0
    with pytest.warns(gt.GeotomoWarning, match="2 record too short"):
        filled.tomo.ftan([20, 40])


def test_either_side_alone_will_do(pairs):
    early, late = (
        pairs.sel(lag=slice(*lags)).tomo.ftan([15]) for lags in ((-2000, 10), (-10, 2000))
    )
    np.testing.assert_allclose(early.velocity, late.velocity, rtol=0.003, equal_nan=False)


def test_a_clock_error_that_gives_an_unearthly_velocity_is_refused(quake):
    late = quake.start_time + np.timedelta64(35, "s") * (quake.station == "XX.B")
    picks = quake.assign_coords(start_time=late.variable).tomo.two_station(
        [45, 60], wave="rayleigh"
    )
    first = picks.isel(ray=0)
    assert (first.source, first.receiver) == ("XX.A", "XX.B")
    assert first.measurement_status.values.tolist() == [Status.PICKED, Status.BRANCH_UNRESOLVED]


FAR = {"FAR": (110.0, 0.0)}


def mantle(period):
    return 3.75 + 0.45 / (1 + (35 / period) ** 2)


def teleseism(first, last, signal=1.0):
    """The vertical at 10,000 km, cut to these seconds after the origin."""
    frequency, period = waves.axis(8192, 1.0)
    length = waves.geodesic((20.0, 0.0), FAR["FAR"])[0]
    phase = np.exp(-2j * np.pi * frequency * length / mantle(period))
    values = np.fft.irfft(waves.hump(period, 35, 0.6) * phase)
    values = signal * values / values.max() + 0.01 * np.random.default_rng(0).standard_normal(8192)
    trace = waves.trace(values[first:last], "FAR", "LHZ", waves.START + first)
    return waves.read(trace, FAR, events=EVENT | {"time": str(waves.START)})


@pytest.mark.parametrize("last", [3100, 3600])
def test_a_teleseism_cut_closely_round_its_surface_waves_is_picked(last):
    picks = teleseism(2100, last).tomo.ftan([25, 30, 40, 50, 60])
    assert picks.velocity.notnull().all()
    assert largest(errors(picks, mantle)) < 0.005
    assert "response=False" in picks.attrs["history"]


@pytest.mark.parametrize(
    ("last", "signal", "reason"), [(3100, 0, "low snr"), (2500, 1, "record too short")]
)
def test_a_close_cut_that_misses_the_waves_gives_no_picks(last, signal, reason):
    with pytest.warns(gt.GeotomoWarning, match=f"no picks: .*{reason}"):
        teleseism(2100, last, signal).tomo.ftan([20, 30, 40, 50])


def test_periods_on_another_ridge_are_not_outside_the_band():
    data = waves.correlations([600])
    time = np.abs(data.lag.values)

    def packet(period, arrival, width):
        return np.exp(-(((time - arrival) / width) ** 2)) * np.cos(2 * np.pi * time / period)

    data.cross_correlation[0] = packet(20, 260, 40) + 0.1 * packet(13, 150, 30)
    picks = data.tomo.ftan([12.5, 13, 13.5, 18, 19, 20, 21, 22]).sel(period=[13, 20])
    assert picks.measurement_status.values.tolist() == [[Status.OFF_RIDGE, Status.PICKED]]
