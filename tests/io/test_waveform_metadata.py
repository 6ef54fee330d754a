"""Orientation, position and response of synthetic records, and other programs' correlations."""

import json

import numpy as np
import obspy
import pytest
import xarray as xr
from obspy.core import inventory as stationxml
from obspy.io.sac import SACTrace

import geotomo as gt
from geotomo.io.waveforms.naming import parse_pair_name
from tests import wave_builders as waves
from tests.io.test_waveform_files import PLACES, QUAKE, geophone, piece, sac, smooth
from tests.wave_builders import START

DAY = 86400
RESPONSE = geophone(120)[0]


def channel(code="BHZ", azimuth=0, dip=-90, *, location="", place=PLACES["A"], **others):
    others.setdefault("response", RESPONSE)
    return stationxml.Channel(code, location, *place[::-1], 0, 0, azimuth, dip, **others)


def inventory(*channels, network="XX"):
    station = stationxml.Station("A", *PLACES["A"][::-1], 0, list(channels))
    return obspy.Inventory([stationxml.Network(network, [station])])


def read(traces, *channels, **hints):
    return gt.read(obspy.Stream(traces), stations=inventory(*channels), **hints)


@pytest.mark.parametrize("other", [{"location": "00"}, {"end_date": START - DAY}])
def test_an_inventory_that_matches_no_channel_is_reported(other):
    with pytest.warns(gt.GeotomoWarning, match=r"1 traces that match no channel.*XX\.A BHZ"):
        records = read([piece(0, 500)], channel(**other))
    assert "response_gain" not in records.coords
    assert records.station_latitude == 40


def test_another_networks_station_lends_nothing():
    with pytest.warns(gt.GeotomoWarning, match="1 stations without a position"):
        records = gt.read(piece(0, 500), stations=inventory(channel(), network="YY"))
    assert "response_gain" not in records.coords


def test_the_history_claims_no_response_removal_or_stack_that_was_not_done():
    records = waves.read(waves.noise_field(PLACES, 1, count=2**10, waves=2), PLACES)
    assert "response=False" in records.tomo.correlate().attrs["history"]
    with pytest.warns(gt.GeotomoWarning, match="no response is removed"):
        assert "response=False" in records.tomo.correlate(response=True).attrs["history"]
    stacked = waves.correlations([100]).tomo.stack("phase-weighted", part="causal")
    assert stacked.attrs["history"].endswith("stack(part='causal')")


@pytest.mark.parametrize(
    ("angles", "components"),
    [
        ({"BH1": (0, -90), "BH2": (20, 0), "BH3": (110, 0)}, "Z12"),
        ({"BHX": (20, 0), "BHY": (110, 0), "BHZ": (0, 90)}, "12Z"),
        ({"BHE": (0, 0), "BHN": (270, 0), "BHZ": (0, -90)}, "ENZ"),
        ({"BHE": (90, 0), "BHN": (0, -90), "BHZ": (0, 0)}, "EZN"),
    ],
)
def test_the_metadata_say_which_channel_is_vertical(angles, components):
    records = read(
        [piece(0, 500, channel=code) for code in angles],
        *(channel(code, *pair) for code, pair in angles.items()),
    )
    assert records.component.values.tolist().index("Z") == components.index("Z")
    assert {*records.component.values} - {"Z"} in ({"1", "2"}, {"N", "E"})
    found = np.column_stack([records.sensor_azimuth, records.sensor_dip])
    np.testing.assert_array_equal(found, list(angles.values()))


def test_doubtful_orientations_are_reported():
    with pytest.warns(gt.GeotomoWarning, match="angles cannot be right"):
        assert read([piece(0, 500)], channel(dip=0)).sensor_dip == -90
    with pytest.warns(gt.GeotomoWarning, match="named 3 with no dip"):
        assert waves.read(piece(0, 500, channel="BH3"), PLACES).component == "Z"
    oblique = [piece(0, 500, channel=f"BH{letter}") for letter in "UVW"]
    with pytest.raises(gt.GeotomoError, match="vertical or horizontal"):
        waves.read(obspy.Stream(oblique), PLACES)
    assert waves.read(piece(0, 500, channel="U"), PLACES).component == "Z"


def test_each_day_of_one_file_has_its_own_epoch():
    change = START + 3 * DAY
    records = read(
        [piece(0, 4 * 864, delta=100.0)],
        channel(end_date=change - 1),
        channel(dip=90, start_date=change, response=geophone(5)[0]),
    )
    assert records.sensor_dip.values.tolist() == [-90, -90, -90, 90]
    assert records.response_index.values.tolist() == [0, 0, 0, 1]
    assert records.waveform.notnull().all()


def test_a_day_is_cut_only_by_an_epoch_that_changes_something():
    change = START + 30_000
    day = [piece(0, 864, delta=100.0)]
    before = channel(end_date=change)
    same = read(day, before, channel(start_date=change, response=geophone(120)[0]))
    assert same.waveform.count() == 864
    with pytest.warns(gt.GeotomoWarning, match="1 traces whose metadata change"):
        cut = read(day, before, channel(dip=90, start_date=change))
    assert cut.sensor_dip == 90
    np.testing.assert_array_equal(cut.waveform[0], day[0].data[300:])


def test_a_station_that_moved_is_two_stations():
    epochs = channel(end_date=START + DAY), channel(start_date=START + DAY, place=(10.2, 40.0))
    with pytest.warns(gt.GeotomoWarning, match="1 later positions of XX.A"):
        records = read([piece(0, 2 * 864, delta=100.0)], *epochs)
    assert records.station.values.tolist() == ["XX.A", "XX.A@2020-03-02"]
    assert records.station_longitude.values.tolist() == [10, 10.2]


def test_a_stale_cmpaz_is_reported_and_the_advice_works(tmp_path):
    for code, azimuth in (("BHN", 40), ("BHE", 130)):
        sac(tmp_path / code, **QUAKE | {"kcmpnm": code}, o=0, cmpaz=azimuth, cmpinc=90)
    with pytest.warns(gt.GeotomoWarning, match="2 channels named N or E.*orientation='names'"):
        assert gt.read(tmp_path / "*").sensor_azimuth.values.tolist() == [130, 40]
    assert gt.read(tmp_path / "*", orientation="names").sensor_azimuth.values.tolist() == [90, 0]


def test_records_that_are_corrected_already_are_reported(tmp_path):
    path = sac(tmp_path / "a", **QUAKE, o=0, idep="ivel", knetwk="XX")
    with pytest.warns(gt.GeotomoWarning, match="ground motion already.*response=False"):
        gt.read(path, stations=inventory(channel()))


def test_a_record_without_a_component_or_a_readable_name(tmp_path):
    path = sac(tmp_path / "a", **{key: QUAKE[key] for key in QUAKE.keys() - {"kcmpnm"}}, o=0)
    with pytest.raises(gt.GeotomoError, match="give component='Z'"):
        gt.read(path)
    content = bytearray(path.read_bytes())
    content[440:448] = b"\xc8\x01\xfe\x07\x90\x02\x03\x04"
    path.write_bytes(content)
    with pytest.warns(gt.GeotomoWarning, match="named after their positions"):
        records = gt.read(path, component="Z")
    assert (records.station.item(), records.component.item()) == ("40N_10E", "Z")
    assert json.loads(records.attrs["oddities"])["names in headers that are not text, ignored"] == 1


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("STACK_SAC/CI.AB/CI.AB_CI.CD_TT.SAC", ("CI.AB", "CI.CD", "TT")),
        ("NE.AB_ZT.CD_R_Z.SAC", ("NE.AB", "ZT.CD", "RZ")),
        ("REF/ZZ/NE_AB_NE_CD.SAC", ("NE.AB", "NE.CD", "ZZ")),
        ("RR/YA.AB.00_YA.CD.--/2020-01-31.SAC", ("YA.AB", "YA.CD", "RR")),
        ("COR_AB_CD.SAC", ("AB", "CD", "")),
        ("TT_ab-cd.sac", ("ab", "cd", "TT")),
        ("stack.sac", ("", "", "")),
    ],
)
def test_names_of_correlation_files(path, expected):
    assert parse_pair_name(path)[:3] == expected


@pytest.mark.parametrize("format", ["SAC", "MSEED"])
def test_msnoises_days_are_read_with_a_station_list(tmp_path, format):
    folder = tmp_path / "001_DAYS/TT/XX_A_XX_B"
    folder.mkdir(parents=True)
    values = smooth(np.arange(-50, 50.1, 0.5)).astype(np.float32)
    for day in (5, 6):
        start = obspy.UTCDateTime(-50 if format == "SAC" else 0)
        trace = obspy.Trace(values, {"station": "XX.A:XX.B", "delta": 0.5, "starttime": start})
        trace.write(str(folder / f"2021-07-0{day}.{format}"), format)
    with pytest.raises(gt.GeotomoError, match="give stations="):
        gt.read(folder / "*")
    with pytest.raises(gt.GeotomoError, match=r"stations= lacks XX\.B"):
        waves.read(folder / "*", {"A": PLACES["A"]})
    data = waves.read(folder / "*", PLACES)
    assert (data.source.item(), data.receiver.item(), data.component) == ("XX.A", "XX.B", "TT")
    assert (data.receiver_latitude, data.day.dt.day.values.tolist()) == (41, [5, 6])
    np.testing.assert_allclose(data.cross_correlation[0, 0], smooth(data.lag), rtol=1e-6)


def test_noisepys_names_and_other_ways_to_give_a_component(tmp_path):
    ends = {"evlo": 10, "evla": 40, "stlo": 11, "stla": 41, "b": -200}
    data = gt.read(sac(tmp_path / "XX.A_YY.B_RR.SAC", **ends))
    assert (data.source.item(), data.receiver.item(), data.component) == ("XX.A", "YY.B", "RR")
    assert gt.read(sac(tmp_path / "a", kcmpnm="U", **ends)).component == "ZZ"
    with pytest.warns(gt.GeotomoWarning, match="taken as ZZ.*component="):
        gt.read(sac(tmp_path / "b", **ends))
    assert gt.read(tmp_path / "b", component="tt").component == "TT"


def test_sac_files_keep_long_names_exact_positions_and_a_single_day(tmp_path):
    rays = gt.rays(
        source=["L1", "a very long name", "دماوند"],
        receiver=["L1-2", "NETWORK.STATION_9", "XX.B.00"],
        source_longitude=151.2345678,
        source_latitude=-33.8765432,
        receiver_longitude=151.2345678 + 1e-4 * np.arange(1, 4),
        receiver_latitude=-33.8765432,
    )
    values = np.random.default_rng(0).random((1, 3, 21), dtype=np.float32)
    data = rays.assign(cross_correlation=(("day", "ray", "lag"), values)).assign_coords(
        day=[np.datetime64("2021-07-05", "ns")], lag=np.arange(-10, 11) / 8, component="ZZ"
    )
    with pytest.warns(gt.GeotomoWarning, match="do not fit"):
        data.assign_attrs(synthetic=1).tomo.to_sac(tmp_path)
    back = gt.read(tmp_path / "*").sortby("distance").assign_coords(ray=data.ray)
    xr.testing.assert_allclose(back.cross_correlation, data.cross_correlation, rtol=0, atol=1e-8)
    assert back.attrs["synthetic"]
    for path in tmp_path.iterdir():
        SACTrace.read(path, checksize=True).validate("delta", "logicals", "data_hdrs", "enums")
