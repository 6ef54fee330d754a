"""Each layout of station list, on synthetic files."""

import json

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import geotomo as gt

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

PICKS = (
    "event,station,phase,arrival_time\n"
    "1,XA.OAK..HHZ,P,2020-02-03T04:05:06\n1,XA.BIRCH..HHZ,P,2020-02-03T04:05:07\n"
)
RIGHT = [[-71.125, -33.05, -1.25], [-71.5, -33.51, -0.04]]
CHANNELS = "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Depth | "
CHANNELS += "SensorDescription | StartTime | EndTime\n"
CSV = "code,lon,lat,elevation\nOAK,-71.125,-33.05,1250\nBIRCH,-71.5,-33.51,40\n"
LISTS = {
    "hypodd": "2 stations\nOAK -33.05 -71.125 1250.0\nBIRCH -33.51 -71.5 40 by the river\n",
    "real": "-71.125 -33.05 XA OAK HHZ 1.250\n-71.5 -33.51 XA BIRCH HHZ 0.04\n",
    "specfem": "OAK XA -33.05 -71.125 1250.0 0.0\nBIRCH XA -33.51 -71.5 140.0 100.0\n",
    "letters": "OAK 33 3 0 S 71 7 30 W 1250\nBIRCH 33°30.6'S 71.5W 40\n",
    "decimals with letters": "OAK 33.05S 71.125W 1250\nBIRCH 33.51S 71.5W 40\nAB 33.1S 71.2W 7\n",
    "seisan": "RESET TEST(02)=500.0\n\n NORTH\n  OAK 33 3.00S 71 7.50W1250  0.00\n"
    " BIRCH3330600S 7130000W  40\n\n  5.8       0.0\n  8.1      40.0      N\n\n15.0 100. 200. 1.74\nXYZ\n",
    "hypoinverse 2": "OAK   XA ZHHZ  33  3.0000S 71  7.5000W12500.2     0.00  0.00  0.00  0.00 3  0.00--HHZ\n"
    "BIRCH XA  HHZ  33 30.6000S71 30.0000W  40\n",
    "velest": "(a5,f7.4,a1,1x,f8.4,a1,1x,i4)\nOAK  33.0500S  71.1250W 1250 1   1  0.00  0.00\n"
    "BIRCH33.5100S  71.5000W   40 1   2  0.00  0.00\n",
    "nonlinloc": "CONTROL 1 54321\nGTSRCE OAK LATLONDM 33 3.0 S 71 7.5 W 0 1.25\n"
    "LOCSRCE XA_BIRCH_-- LATLONDS 33 30 36 S 71 30 0 W 0.1 0.14\n",
    "fdsn": "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n"
    "XA|OAK|-33.9|-71.9|5|Old, by the sea|2001-01-01T00:00:00|2009-01-01T00:00:00\n"
    "XB|OAK|-30|-70|5|Other|2001-01-01T00:00:00|\n"
    "XA|OAK|-33.05|-71.125|1250|New|2009-01-01T00:00:00|2599-12-31T23:59:59\n"
    "XA|BIRCH|-33.51|-71.5|40||2009-01-01T00:00:00|\n",
    "elevation of the sensor": CHANNELS + "XA|OAK|  |HHZ|-33.05|-71.125|1250|0|A, 1 s|2009-01-01|\n"
    "XA|BIRCH|10|HNZ|-33.51|-71.5|140|0|B|2009-01-01|\nXA|BIRCH||HHZ|-33.51|-71.5|40|100|A|2009-01-01|\n",
    "elevation of the ground": CHANNELS + "XA|OAK||HHZ|-33.05|-71.125|1250|0|A|2009-01-01|\n"
    "XA|BIRCH|10|HNZ|-33.51|-71.5|140|0|B|2009-01-01|\nXA|BIRCH||HHZ|-33.51|-71.5|140|100|A|2009-01-01|\n",
    "only starts": "sta,lon,lat,ele,start\nOAK,-71,-33,0,2001-01-01\nOAK,-71.125,-33.05,1250,2019-01-01\n"
    "BIRCH,-71.5,-33.51,40,\nOAK,-70,-33,0,2021-01-01\n",
    "gamma": "station_id,station,longitude,latitude,elevation_m,depth_km,x(km),z(km)\n"
    "XA.OAK..HH,OAK,-71.125,-33.05,1250,-1.25,3,-1.25\nXB.OAK..HH,OAK,-70,-33,0,0,3,0\n"
    "XA.BIRCH..HH,BIRCH,-71.5,-33.51,40,-0.04,5,-0.04\n",
    "json": '{"XA.OAK..HH": {"longitude": -71.125, "latitude": -33.05, "elevation(m)": 1250,\n'
    '"component": ["E", "N"]}, "XA.BIRCH..HH": {"longitude": -71.5, "latitude": -33.51, "elevation(m)": 40}}',
    "report": "Name;Code;Location;Lat (°S);Long;Elev. (m a.s.l.)\nOak Hill;OAK;Upper town;33,05;71°07'30\"W;1250\n"
    "Birch;BIRCH;Port;33,51;71.5 W;40\n",
    "minutes in columns": "sta,lat_deg,lat_min,NS,lon_deg,lon_min,EW,alt\nOAK,33,3,S,71,7.5,W,1250\n"
    "BIRCH,33,30.6,S,71,30,W,40\n",
}


@pytest.fixture
def read(tmp_path):
    def read(stations, name="list.txt", **hints):
        (tmp_path / "picks.csv").write_text(PICKS)
        if isinstance(stations, str):
            (tmp_path / name).write_text(stations, encoding="utf-8")
            stations = tmp_path / name
        return gt.read(tmp_path / "picks.csv", stations=stations, **hints)

    return read


def positions(arrivals):
    return arrivals.tomo.stations()[["longitude", "latitude", "depth"]].to_numpy()


def check(arrivals, right=RIGHT):
    np.testing.assert_allclose(positions(arrivals), right, atol=1e-9)


@pytest.mark.parametrize("layout", LISTS)
def test_every_layout(read, layout):
    check(read(LISTS[layout]))
    check(read("\ufeff" + LISTS[layout].lower().replace("\n", "\r\n")))


@pytest.mark.filterwarnings("ignore:.*unknown stations")
def test_hypoinverse_1_with_its_network(read):
    line = "OAK  33  3.00S 71  7.50{}1250".ljust(36) + " 0.00  0.00".ljust(31) + "{} HHZ\n"
    with pytest.warns(gt.GeotomoWarning, match="1 longitudes .* taken as west"):
        arrivals = read(line.format("E", "XB") + line.format(" ", "XA"))
    check(arrivals, [RIGHT[0], [np.nan] * 3])


def test_seisan_takes_a_blank_for_east(read):
    with pytest.warns(gt.GeotomoWarning, match="taken as east"):
        arrivals = read(LISTS["seisan"].replace("7.50W", "7.50 "), "STATION0.HYP")
    assert positions(arrivals)[:, 0].tolist() == [71.125, -71.5]


@pytest.mark.parametrize(
    ("layout", "old", "new", "depth"),
    [
        ("seisan", "  OAK", "- OAK", 1.25),
        ("seisan", "W1250 ", "W 1250", -1.25),
        ("hypoinverse 2", "--HHZ", "--HHZ-", 1.25),
    ],
)
@pytest.mark.filterwarnings("ignore:.*below sea level")
def test_heights_that_do_not_fit_their_columns(read, layout, old, new, depth):
    assert positions(read(LISTS[layout].replace(old, new)))[0, 2] == depth


@pytest.mark.parametrize(
    "transform",
    [
        "SIMPLE -33 -71 30",
        "SDC -33 -71 30",
        "LAMBERT WGS-84 -33 -71 -32 -34 30",
        "TRANS_MERC Clarke-1880 -33 -71 30",
        "AZIMUTHAL_EQUIDIST WGS-84 -33 -71 30",
    ],
)
def test_nonlinloc_grids(read, transform):
    text = f"TRANS {transform}\nGTSRCE OAK XYZ 0 10 0 1.25\nGTSRCE BIRCH XYZ 10 0 0 0.04\n"
    found = positions(read(text))
    azimuth, _, metres = Geod(ellps="WGS84").inv([-71] * 2, [-33] * 2, found[:, 0], found[:, 1])
    np.testing.assert_allclose(azimuth, [-30, 60], atol=0.2)
    np.testing.assert_allclose(metres, 10_000, rtol=0.003)


@pytest.mark.parametrize("kind", ["frame", "indexed", "xlsx", "parquet", "two lists"])
def test_tables_that_are_not_text(read, tmp_path, kind):
    frame = pd.DataFrame(RIGHT, ["OAK", "BIRCH"], ["lon", "lat", "depth"])
    named = frame.reset_index(names="station")
    given = {"frame": named, "indexed": frame, "two lists": [named[:1], frame[1:]]}.get(kind)
    if given is None:
        pytest.importorskip({"xlsx": "openpyxl", "parquet": "pyarrow"}[kind])
        given = tmp_path / f"list.{kind}"
        (named.to_excel if kind == "xlsx" else named.to_parquet)(given, index=False)
    check(read(given))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace(",40", ","), r"1 stations .* without a height, put at 0 m \(BIRCH\)"),
        ("OAK -33.05 -71.125\nBIRCH -33.51 -71.5\n", "2 stations .* without a height"),
        (LISTS["velest"].replace("2  0.00  0.00", "2  0.00 -0.21"), r"delays .*\(BIRCH\)"),
        (LISTS["seisan"].replace("1250  0.00", "1250 -0.10"), r"delays .*\(OAK\)"),
        (LISTS["hypoinverse 2"].replace("2     0.00", "2     0.15"), r"delays .*\(OAK\)"),
        (LISTS["hypoinverse 2"].replace("ZHHZ  ", "ZHHZ 5"), r"weights .*\(OAK\)"),
        (LISTS["nonlinloc"] + "LOCDELAY OAK P 1 0.2\n", "1 station delays"),
        (CSV.replace("n\n", "n,p_delay\n").replace("40", "40,0.3"), r"delays .*\(BIRCH\)"),
        (LISTS["hypodd"].replace("1250.0", "1250.0 85"), "numbers after the elevation"),
        (LISTS["hypodd"].replace("2 stations", "nom nord est haut"), "headings .* not known"),
        (CSV + "ELM,0,0,0\n", r"at 0°N, 0°E.*\(ELM\)"),
        (LISTS["only starts"].replace("40,", "40,3/4/2019"), "1 dates under 'start'"),
        (LISTS["elevation of the ground"].replace("BIRCH|10", "ELM|10"), r"buried .*\(BIRCH\)"),
    ],
)
def test_what_is_assumed_or_not_used_gives_a_warning(read, text, message):
    with pytest.warns(gt.GeotomoWarning, match=message):
        read(text)


def test_a_list_that_files_share_is_reported_once(tmp_path):
    (tmp_path / "stations.csv").write_text(CSV.replace(",40", ","))
    for name in "ab":
        (tmp_path / f"picks_{name}.csv").write_text(PICKS)
    with pytest.warns(gt.GeotomoWarning, match=": 1 stations of stations.csv without a height"):
        gt.read(tmp_path / "picks_*.csv")


def test_unused_columns_and_lines_are_listed(read):
    assert "SiteName" in read(LISTS["fdsn"]).attrs["oddities"]
    counts = json.loads(read(LISTS["seisan"]).attrs["oddities"])
    assert [count for text, count in counts.items() if "not stations" in text] == [6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("OAK 33 3.00 71 7.50 1250\nBIRCH 33 30.60 71 30.00 40\n", "hemispheres are not stated"),
        ("OAK  33 13.00 171 17.50 1250\n", "hemispheres are not stated"),
        ("OAK 33 3 0.0 71 7 30.5 1250\n", "hemispheres are not stated"),
        ("name x y height\nOAK -71.125 -33.05 1250\n", "line 1: the headings"),
        (LISTS["seisan"].replace("3330600", "3370600"), "line 5: expected a station"),
        (LISTS["real"].replace("1.250", "1250"), "line 1: .* metres and km"),
        ("GTSRCE OAK XYZ 1 2 0 0\n", "need the TRANS statement"),
        ("GTSRCE OAK LATLONDM 33 3 71 7.5 0 0\n", "line 1: expected degrees, minutes and N or S"),
        ('{"OAK": {"longitude": ', "not valid JSON"),
        ("code,lon,lat\n", "lists no stations"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(gt.GeotomoError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "advice", "columns"),
    [
        (
            CSV.replace("elevation", "cota"),
            "'cota': 'elevation \\(m\\)'",
            {"cota": "elevation (m)"},
        ),
        (CSV.replace("elevation", "z"), "'z': 'elevation \\(m\\)'", {"z": "elevation (m)"}),
        (CSV.replace("lon", "boylam"), "columns=", {"boylam": "longitude"}),
        (CSV.replace("code", "istasyon"), "columns=", {"istasyon": "station"}),
        (
            "code,lon,lat,elevation,Depth\nOAK,-71.125,-33.05,1250,0\nBIRCH,-71.5,-33.51,140,100\n",
            "'Depth': 'burial \\(m\\)'",
            {"Depth": "burial (m)"},
        ),
        (
            CSV.replace("-33.05", "33°03'").replace("-33.51", "33°30.6'").replace("lat", "Lat"),
            "hemisphere is not stated",
            {"Lat": "latitude (S)"},
        ),
        (
            "XA OAK -71.125 -33.05 1250\nXA BIRCH -71.5 -33.51 40\n",
            "columns={'stations': ",
            {"stations": ["network", "station", "longitude", "latitude", "elevation (m)"]},
        ),
    ],
)
def test_the_advice_works(read, text, advice, columns):
    with pytest.raises((gt.GeotomoError, gt.GeotomoWarning), match=advice):
        read(text)
    check(read(text, columns=columns))


@pytest.mark.parametrize(
    ("layout", "old", "new"),
    [
        ("hypodd", "-33.05", "-33.o5"),
        ("real", "-33.05", "-133.05"),
        ("seisan", " 3.00S", " 3.o0S"),
        ("velest", "1250", "12x0"),
        ("nonlinloc", "3.0 S", "3.0 Q"),
        ("gamma", "-33.05", "south"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*unknown stations")
def test_bad_rows_are_set_aside(read, layout, old, new):
    text = LISTS[layout].replace(old, new)
    with pytest.raises(gt.GeotomoError, match=r"list.txt, line \d.*bad_rows='skip'"):
        read(text)
    with pytest.warns(gt.GeotomoWarning, match="1 bad rows"):
        check(read(text, bad_rows="skip"), [[np.nan] * 3, RIGHT[1]])


def test_a_bad_row_does_not_renumber_the_stations_of_lotos(tmp_path):
    (tmp_path / "stat_ft.dat").write_text("20.1 4o.2 -0.1 A\n20.2 40.3 -0.2 B\n20.3 40.4 -0.3 C\n")
    (tmp_path / "rays.dat").write_text("20.2 40.2 5.0 2\n1 2 2.5\n1 3 4.5\n")
    with pytest.warns(gt.GeotomoWarning, match="1 bad rows"):
        arrivals = gt.read(tmp_path / "rays.dat", bad_rows="skip")
    assert arrivals.receiver_depth.values.tolist() == [-0.2, -0.3]


@pytest.fixture
def inventory():
    from obspy import UTCDateTime
    from obspy.core.inventory import Channel, Inventory, Network, Station

    move = UTCDateTime(2015, 1, 1)
    sensors = [
        Channel("HNZ", "10", -33.5, -71.4, 140, 0),
        Channel("HHZ", "", -33.51, -71.5, 40, 100),
    ]
    stations = [
        Station("OAK", -33.9, -71.9, 5, start_date=move - 1e8, end_date=move),
        Station("OAK", -33.05, -71.125, 1250, start_date=move, end_date=UTCDateTime(2599, 1, 1)),
        Station("BIRCH", -33.5, -71.4, 140, sensors, start_date=move),
    ]
    return Inventory([Network("XA", stations)])


def test_inventories(read, inventory, tmp_path):
    check(read(inventory))
    inventory.write(tmp_path / "a.xml", "STATIONXML")
    check(read(tmp_path / "a.xml"))
    text = (tmp_path / "a.xml").read_text().replace('<Depth unit="METERS">0.0</Depth>', "")
    with pytest.warns(gt.GeotomoWarning, match="warnings of ObsPy on list.txt"):
        check(read(text))


def test_a_seiscomp_inventory(read):
    station = (
        '<station publicID="{0}" code="{0}"><start>2010-01-01T00:00:00Z</start><latitude>{2}'
        "</latitude><longitude>{1}</longitude><elevation>{3}</elevation></station>"
    )
    text = (
        '<?xml version="1.0"?><seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.9" '
        'version="0.9"><Inventory><network publicID="n" code="XA"><start>2010-01-01T00:00:00Z</start>'
        f"{station.format('OAK', -71.125, -33.05, 1250)}{station.format('BIRCH', -71.5, -33.51, 40)}"
        "</network></Inventory></seiscomp>"
    )
    check(read(text))


def rays(tmp_path, pairs):
    rows = "".join(f"{a},{b},{i},40,{j},40.5,10,3\n" for (a, i), (b, j) in pairs)
    (tmp_path / "a.csv").write_text(
        "sta1,sta2,lon1,lat1,lon2,lat2,period,velocity\n" + rows.replace("40.5", "40")
    )
    return gt.read(tmp_path / "a.csv")


def test_both_ends_of_station_pairs_are_stations(tmp_path):
    a, b, c = zip("ABC", (20, 21, 22), strict=True)
    table = rays(tmp_path, [(a, b), (a, c), (b, c)]).tomo.stations()
    assert table["longitude"].to_dict() == {"A": 20, "B": 21, "C": 22}
    assert {*rays(tmp_path, [(a, b)]).tomo.stations().index} == {"A", "B"}


def test_earthquakes_are_not_stations(tmp_path):
    stations = [("A", 20), ("B", 21)]
    picks = rays(tmp_path, [((f"e{at}", 60 + at), one) for at in range(3) for one in stations])
    assert picks.tomo.stations().index.tolist() == ["A", "B"]
    dated = picks.isel(ray=[0]).assign_coords(origin_time=("ray", np.array(["2020"], "M8[ns]")))
    assert dated.tomo.stations().index.tolist() == ["A"]


def test_the_stations_of_north_east_tibet(real_data):
    from geotomo.io.stations.lists import station_table

    table = station_table(real_data / "joint/ne_tibet/stanew.dat", None)
    assert len(table) == 121
    assert table["receiver_longitude"].between(96, 110).all()
    assert table["receiver_depth"].between(-4.5, -0.3).all()
