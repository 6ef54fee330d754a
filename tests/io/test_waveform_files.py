"""Reading and writing seismograms and correlations, with the oddities that real files have."""

import gzip
import json
import pickle
import subprocess
import sys

import numpy as np
import obspy
import pytest
import xarray as xr
from obspy.core import event as quakeml
from obspy.core import inventory as stationxml
from obspy.io.sac import SACTrace

import geotomo as gt
from geotomo.io.waveforms import assembly
from tests import wave_builders as waves
from tests.wave_builders import START, trace

PLACES = {"A": (10.0, 40.0), "B": (11.0, 41.0)}
QUAKE = {
    "kstnm": "A",
    "kcmpnm": "BHZ",
    "stlo": 10,
    "stla": 40,
    "evlo": 20,
    "evla": 30,
    "evdp": 12,
    "nzyear": 2020,
}


def smooth(time):
    return 1000 + np.sin(0.3 * time) + np.cos(0.11 * time)


def piece(start, count, station="A", channel="BHZ", delta=1.0, **others):
    return trace(
        smooth(start + delta * np.arange(count)), station, channel, START + start, delta, **others
    )


def sac(path, values=None, **header):
    values = smooth(np.arange(401)) if values is None else values
    SACTrace(data=np.asarray(values, np.float32), **header).write(str(path))
    return path


def read_warning(match, given, **hints):
    with pytest.warns(gt.GeotomoWarning, match=match):
        return waves.read(obspy.Stream(given), PLACES, **hints)


def test_files_and_streams_give_the_samples_unchanged(tmp_path):
    stream = obspy.Stream([piece(0.25, 500), piece(0.25, 400, "B")])
    stream.write(tmp_path / "both.mseed", "MSEED")
    for one in stream:
        one.write(str(tmp_path / f"{one.stats.station}.sac"), "SAC", byteorder=">")
    (tmp_path / "packed.gz").write_bytes(gzip.compress((tmp_path / "both.mseed").read_bytes()))
    for given in (stream, tmp_path / "both.mseed", tmp_path / "*.sac", tmp_path / "packed.gz"):
        records = waves.read(given, PLACES)
        np.testing.assert_array_equal(records.waveform[0], stream[0].data)
        assert records.waveform.count("time").values.tolist() == [500, 400]
        assert records.start_time[1] == np.datetime64("2020-03-01T00:00:00.25")
        assert records.station_latitude.values.tolist() == [40, 41]


def test_gaps_overlaps_and_offsets_land_on_one_clock():
    records = read_warning(
        "1 segments moved.*1 gaps.*1 overlaps", [piece(0, 600), piece(550, 200), piece(800.4, 300)]
    )
    values, time = records.waveform[0].values, records.time.values
    assert np.flatnonzero(np.isnan(values))[[0, -2]].tolist() == [750, 800]
    np.testing.assert_allclose(values[:750], smooth(time[:750]), atol=1e-4)
    np.testing.assert_allclose(values[830:1070], smooth(time[830:1070]), atol=2e-3)
    assert records.recorded_time == 1050


def test_masked_gaps_are_gaps():
    merged = obspy.Stream([piece(0, 100), piece(150, 100)]).merge()
    assert read_warning("1 gaps", merged.traces).waveform.isnull().sum() == 50


def test_mixed_rates_go_to_the_lowest_without_aliasing():
    fast = piece(0, 2000, "B", delta=0.25)
    fast.data += np.sin(2 * np.pi * 1.1 * fast.times()).astype(np.float32)
    records = read_warning("1 waveforms resampled to 1 Hz", [piece(0, 500), fast])
    np.testing.assert_allclose(*records.waveform[:, 30:-30], atol=2e-3)
    assert read_warning("to 4 Hz", [piece(0, 500), fast], sampling_rate=4).sizes["time"] == 2000


def test_records_are_cut_at_midnight():
    records = waves.read(obspy.Stream([piece(86000.5, 1000)]), PLACES)
    assert records.start_time.dt.day.values.tolist() == [1, 2]
    kept = records.waveform.values[records.waveform.notnull()]
    np.testing.assert_array_equal(kept, piece(86000.5, 1000).data)


def test_doubled_channels_give_way_to_the_best_sensor():
    given = [piece(0, 500, channel=name) for name in ("HNZ", "BHZ", "BHN", "BHE", "LDO")]
    given += [piece(0, 100, location="10"), piece(0, 500, channel="EHN")]
    records = read_warning(r"1 segments that are not ground.*3 doubled channels.*XX\.A", given)
    assert records.channel.values.tolist() == ["BHE", "BHN", "BHZ"]
    assert waves.read(obspy.Stream(given), PLACES, channels="10.*").channel.item() == "10.BHZ"
    with pytest.raises(gt.GeotomoError, match="none of the channels HNZ"):
        waves.read(obspy.Stream(given), PLACES, channels="HH?")


@pytest.mark.parametrize("lazy", [False, True])
def test_unreadable_files_are_named_and_the_rest_are_read(tmp_path, monkeypatch, lazy):
    monkeypatch.setattr(assembly, "LAZY_ABOVE", 0 if lazy else 10**9)
    for number in range(1, 40):
        sac(tmp_path / f"{number:02}.sac", **QUAKE | {"kstnm": f"S{number}"}, o=0)
    whole = (tmp_path / "01.sac").read_bytes()
    damaged = {
        "00.sac": b"",
        "01.sac": whole[:1000],
        "02.sac": b"\xff\0" * 999,
        "03.sac": b"<html>404</html>",
    }
    for name, content in damaged.items():
        (tmp_path / name).write_bytes(content)
    with pytest.warns(
        gt.GeotomoWarning, match=r"4 files cannot be read.*01\.sac: its header announces 401"
    ):
        records = gt.read(tmp_path / "*.sac")
    assert list(json.loads(records.attrs["unreadable"])) == list(damaged)
    assert records.waveform.notnull().all()
    assert (records.sizes["trace"], bool(records.waveform.chunks)) == (36, lazy)
    with pytest.raises(gt.GeotomoError, match=r"no waveform can be read.*01\.sac"):
        gt.read(tmp_path / "01.sac")


def test_lazy_records_hold_no_samples_and_survive_a_lost_file(tmp_path, monkeypatch):
    monkeypatch.setattr(assembly, "LAZY_ABOVE", 0)
    for name in PLACES:
        piece(0, 50_000, name).write(tmp_path / f"{name}.mseed", "MSEED")
    records = waves.read(tmp_path / "*.mseed", PLACES)
    assert len(pickle.dumps(records.waveform.data)) < 10_000
    (tmp_path / "A.mseed").unlink()
    with pytest.warns(gt.GeotomoWarning, match=r"A\.mseed cannot be read"):
        assert records.waveform.count("time").values.tolist() == [0, 50_000]


@pytest.mark.slow
def test_damaged_files_never_give_a_traceback(tmp_path):
    rng = np.random.default_rng(0)
    piece(0, 3000).write(tmp_path / "a", "MSEED", reclen=512)
    sac(tmp_path / "b", **QUAKE)
    sac(tmp_path / "c", **QUAKE | {"kcmpnm": "ZZ", "b": -200})
    outcomes = set()
    for whole in [(tmp_path / name).read_bytes() for name in "abc"] * 25:
        content = np.frombuffer(whole, np.uint8).copy()
        content[rng.integers(0, 632, 12)] = rng.integers(0, 256, 12)
        (tmp_path / "damaged").write_bytes(content.tobytes())
        with gt.errors.collected_warnings():
            try:
                outcomes.add(gt.schema.kind_of(gt.read(tmp_path / "damaged")))
            except gt.GeotomoError:
                outcomes.add("refused")
    assert outcomes == {"waveforms", "refused"}


def test_earthquake_headers_are_trusted_as_far_as_they_agree(tmp_path):
    odd = {
        "b": 25.5,
        "o": -4.5,
        "evdp": 12000,
        "stlo": 350,
        "dist": 1,
        "az": 3,
        "kcmpnm": "BHE",
        "cmpaz": 0,
        "cmpinc": 0,
    }
    with pytest.warns(gt.GeotomoWarning, match="1 event depths in metres"):
        one = gt.read(sac(tmp_path / "a", **QUAKE | odd)).isel(trace=0)
    assert one.start_time - one.event_time == np.timedelta64(30, "s")
    assert [
        one[name] for name in ("event_depth", "station_longitude", "sensor_azimuth", "sensor_dip")
    ] == [12, -10, 90, 0]
    with pytest.warns(gt.GeotomoWarning, match="without an origin time"):
        junk = gt.read(sac(tmp_path / "b", **QUAKE, o=-6.6e10, b=5))
    assert junk.start_time - junk.event_time == np.timedelta64(5, "s")
    assert (
        "event_time"
        not in gt.read(sac(tmp_path / "c", **QUAKE | {"evlo": 0, "evla": 0, "evdp": 0})).coords
    )


@pytest.mark.parametrize("rate", [3, 40, 128, 0.1])
def test_a_single_precision_interval_does_not_drift(tmp_path, rate):
    records = gt.read(sac(tmp_path / "a", **QUAKE, o=0, delta=1 / rate))
    assert float(records.time[-1]) == pytest.approx(400 / rate, rel=1e-12)


def test_correlations_of_any_sides_and_rates_share_their_lags(tmp_path):
    ends = {"evlo": 232.0, "evla": 46, "stlo": 233.0, "stla": 47}
    sac(
        tmp_path / "a.sac",
        smooth(np.arange(-200, 201)),
        b=-200,
        kstnm="aa-bb",
        kcmpnm="TT",
        user0=30,
        **ends,
    )
    sac(
        tmp_path / "b_zz.sac",
        smooth(np.arange(0, 100.1, 0.5)),
        b=0,
        delta=0.5,
        kevnm="aa",
        kstnm="bb",
        **ends,
    )
    with pytest.warns(gt.GeotomoWarning, match="resampled to 1 Hz"):
        data = gt.read(tmp_path / "*.sac")
    assert (data.source.item(), data.receiver.item(), data.source_longitude.item()) == (
        "aa",
        "bb",
        -128,
    )
    assert data.day_count.to_series().to_dict() == {("ZZ", 0): 0, ("TT", 0): 30}
    assert data.cross_correlation.count("lag").values.ravel().tolist() == [101, 401]
    np.testing.assert_allclose(*data.cross_correlation.sel(lag=slice(10, 90)), atol=2e-3)
    assert "waveform" in gt.read(
        sac(tmp_path / "c", b=-200, o=0, kstnm="A", kcmpnm="BHZ", **ends), content="records"
    )
    with pytest.raises(gt.GeotomoError, match=r"c is a record and a.sac a correlation"):
        gt.read([tmp_path / "a.sac", sac(tmp_path / "c", **QUAKE, o=0)])


@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.slow
def test_correlations_return_from_sac_and_zarr(tmp_path, daily):
    records = waves.read(
        waves.noise_field(PLACES, 2, horizontals=True, count=2**11, waves=4), PLACES
    )
    data = records.tomo.correlate(max_lag=100).compute()
    data = data if daily else data.tomo.stack()
    data.tomo.to_sac(tmp_path / "out")
    back = gt.read(tmp_path / "out/*")
    xr.testing.assert_equal(
        back,
        data.drop_vars(
            ["window_count", "recorded_from", "recorded_time", "half_hours"], errors="ignore"
        ),
    )
    header = SACTrace.read(sorted((tmp_path / "out").iterdir())[0])
    assert (header.b, header.kevnm, header.kstnm) == (-100, "XX.A", "B")
    assert header.dist == pytest.approx(waves.geodesic(*PLACES.values())[0])
    with pytest.raises(gt.GeotomoError, match=r"already holds COR_XX.A_XX.B"):
        data.tomo.to_sac(tmp_path / "out")
    for name, dataset in {"records": records, "correlations": data}.items():
        dataset.tomo.save(tmp_path / name)
        xr.testing.assert_equal(gt.open(tmp_path / name), dataset)


def test_yao_text(tmp_path):
    lines = [
        "102.74 25.123 1900",
        "92.09 31.25 4500",
        *(f"{0.5 * at} {at} {-at}" for at in range(30)),
    ]
    path = tmp_path / "T-T_KMI-ES01_90d.dat"
    path.write_text("\n".join(lines))
    data = gt.read(path)
    assert (data.component, data.source.item(), data.receiver.item()) == ("TT", "KMI", "ES01")
    np.testing.assert_array_equal(data.cross_correlation[0], 2 * data.lag)
    path.write_text("\r\n".join(lines).replace(" ", ";").replace(".", ","), encoding="utf-16")
    xr.testing.assert_equal(gt.read(path), data)
    path.write_text("\n".join(lines[:20] + lines[21:]))
    with pytest.raises(gt.GeotomoError, match="line 21: the lags must rise evenly"):
        gt.read(path)


def geophone(period):
    """Poles and zeros of a velocity sensor, and its response as a formula."""
    corner = 2 * np.pi / period
    poles = [corner * (-0.7 + sign * 0.714j) for sign in (1, -1)]
    response = stationxml.Response.from_paz(
        [0j, 0j],
        poles,
        1e8,
        input_units="M/S",
        output_units="COUNTS",
        stage_gain_frequency=5,
        normalization_frequency=5,
    )
    return (
        response,
        lambda f: (
            1e8 * (2j * np.pi * f) ** 2 / np.prod([2j * np.pi * f - pole for pole in poles], axis=0)
        ),
    )


@pytest.mark.slow
def test_responses_of_the_right_epoch_are_removed(tmp_path):
    ground = waves.noise_field(PLACES, 1, azimuths=[30], count=2**13)
    recorded, stations = ground.copy(), []
    for one, period in zip(recorded, (120, 4), strict=True):
        response, formula = geophone(period)
        one.data = np.fft.irfft(np.fft.rfft(one.data) * formula(np.fft.rfftfreq(len(one))))
        longitude, latitude = PLACES[one.stats.station]
        epochs = [(START - 99999, None, response), (START - 10**7, START - 99999, geophone(30)[0])]
        channels = [
            stationxml.Channel(
                "LHZ", "", latitude, longitude, 0, 0, start_date=a, end_date=b, response=c
            )
            for a, b, c in epochs
        ]
        stations.append(stationxml.Station(one.stats.station, latitude, longitude, 0, channels))
    inventory = obspy.Inventory([stationxml.Network("XX", stations)])
    inventory.write(str(tmp_path / "inventory.xml"), "STATIONXML")
    recorded.write(tmp_path / "day.mseed", "MSEED")

    def stack(records, **options):
        plain = {"periods": (5, 30), "whiten": False, "normalisation": "none"}
        return records.tomo.correlate(**plain, **options).tomo.stack().cross_correlation[0].values

    records, truth = gt.read(tmp_path / "*"), stack(waves.read(ground, PLACES))
    xr.testing.assert_equal(records, gt.read(recorded, stations=inventory))
    saved_again = tmp_path / "inventory.xml"
    saved_again.write_text(saved_again.read_text(), encoding="utf-16", newline="\r\n")
    xr.testing.assert_equal(gt.read(tmp_path / "*"), records)
    np.testing.assert_allclose(stack(records), truth, atol=0.005 * truth.max())
    assert np.corrcoef(stack(records, response=False), truth)[0, 1] < 0
    stations[1].channels.pop(0)
    with pytest.warns(gt.GeotomoWarning, match="1 traces whose response"):
        partly = gt.read(recorded, stations=inventory)
    with (
        pytest.warns(gt.GeotomoWarning, match="XX.B are left out.*no response"),
        pytest.raises(gt.GeotomoError),
    ):
        partly.tomo.correlate()


def test_events_cut_continuous_records(tmp_path):
    origins = [
        quakeml.Origin(time=START + at, longitude=15, latitude=40, depth=9000)
        for at in (1000, 5000, 10**6)
    ]
    obspy.Catalog([quakeml.Event(origins=[one]) for one in origins]).write(
        str(tmp_path / "events.xml"), "QUAKEML"
    )
    records = read_warning(
        "1 events without records", [piece(0, 9000)], events=tmp_path / "events.xml"
    )
    assert records.event_depth.values.tolist() == [9, 9]
    since = (records.start_time[1] - np.datetime64(START.datetime)) / np.timedelta64(1, "s")
    assert 4900 < since < 5000
    np.testing.assert_allclose(records.waveform[1], smooth(float(since) + records.time), atol=1e-4)


@pytest.mark.slow
def test_reading_text_does_not_import_obspy(tmp_path):
    (tmp_path / "picks.txt").write_text("0 0 1 1 3.1\n0 1 1 0 3.2\n")
    code = "import geotomo, sys; geotomo.read('picks.txt', period=9);"
    code += "assert not 'obspy' in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_the_waveform_code_and_numba_load_with_to_sac_and_not_with_text(tmp_path):
    (tmp_path / "picks.txt").write_text("0 0 1 1 3.1\n0 1 1 0 3.2\n")
    code = """
import sys, geotomo
geotomo.read("picks.txt", period=9)
assert "to_sac" in dir(geotomo.io) and not hasattr(geotomo.io, "to_sack")
assert not {"numba", "geotomo.waveforms", "geotomo.forward"} & set(sys.modules)
from geotomo.io import to_sac
assert to_sac is geotomo.io.to_sac and "geotomo.waveforms" in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_a_station_named_cor_is_not_a_correlation(tmp_path):
    assert "waveform" in gt.read(sac(tmp_path / "IU.COR.00.BHZ", **QUAKE | {"kstnm": "COR"}, o=0))


@pytest.mark.parametrize(("word", "letter"), [("VERT", "Z"), ("North", "N"), ("EAST", "E")])
def test_components_may_be_words(tmp_path, word, letter):
    assert gt.read(sac(tmp_path / "a", **QUAKE | {"kcmpnm": word}, o=0)).component == letter


def test_joining_and_selecting_say_what_they_need(tmp_path):
    pairs = waves.correlations([100, 200])
    pairs.tomo.save(tmp_path / "pairs.zarr")
    assert gt.concat([gt.open(tmp_path / "pairs.zarr"), pairs]).load().sizes["ray"] == 4
    with pytest.raises(gt.GeotomoError, match="same lags"):
        gt.concat([pairs, pairs.sel(lag=slice(0, 50))])
    with pytest.raises(gt.GeotomoError, match="keep the dimension"):
        pairs.isel(ray=0).tomo.ftan([10])
