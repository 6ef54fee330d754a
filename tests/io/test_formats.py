"""Each dispersion format, on small synthetic files."""

import numpy as np
import pytest
import xarray as xr

import geotomo as gt

DEGREE = 111.19492664455873

CONTROL = """cccccccc
c INPUT
data.dat   c: data file
18 18 9
1          c: iterations
0.2        c: sparsity
2          c: kmaxRc
5 10
0
0
1
7.5
0
"""
MODEL96 = (
    "MODEL.01\nA synthetic crust\nISOTROPIC\nKGS\nFLAT EARTH\n1-D\nCONSTANT VELOCITY\n"
    "LINE08\nLINE09\nLINE10\nLINE11\n H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS\n"
    "30 6.1 3.5 2.7 0 0 0 0 1 1\n10 8.0 4.6 3.3 0 0 0 0 1 1\n"
)


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def ends(picks, ray=0):
    names = ("source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude")
    return [picks[name].values[ray] for name in names]


@pytest.mark.parametrize("values", ["3.1 0.05", "3100 50"])
def test_plain(write, values):
    picks = gt.read(write("a", f"30 50 31 200 {values}\n"), period=10, wave="Love")
    assert ends(picks) == [50, 30, -160, 31]
    assert (picks.velocity.item(), picks.velocity_std.item()) == (3.1, 0.05)
    assert picks.wave.item() == "love"
    assert "assumed='phase'" in picks.attrs["history"]


def test_one_file_a_period(write, tmp_path):
    write("a.txt", "30 50 31 52 3100\n")
    write("b.txt", "30 50 31 52 3.4\n")
    assert gt.read(tmp_path / "*.txt", periods=[10, 20]).velocity.values.tolist() == [[3.1, 3.4]]
    with pytest.raises(gt.GeotomoError, match="one for each of the 2 files"):
        gt.read(tmp_path / "*.txt", periods=[10, 20, 30])


def test_surfatt_keeps_the_time_and_the_names(write):
    text = "tt,stla,stlo,evla,evlo,dist,evtname,staname,period,weight,vel\n"
    path = write("a", text + "40,0,1,0,0,111.7,NA,007,5,2,2.79\n30,0,1,0,0,111.7,NA,007,8,2,3.7\n")
    picks = gt.read(path)
    np.testing.assert_allclose(picks.velocity, [[DEGREE / 40, DEGREE / 30]])
    assert (picks.source.item(), picks.receiver.item(), ends(picks)) == ("NA", "007", [0, 0, 1, 0])
    assert gt.read(path, period=8).period.values.tolist() == [8]
    with pytest.raises(gt.GeotomoError, match="it holds period 5, 8"):
        gt.read(path, period=9)


def test_named_columns_in_any_order_with_units(write):
    text = "Lon1;Lat1;Lon2;Lat2;Group velocity (m/s);Std;Period [ms]\n50;30;52;31;15,5;0,5;200\n"
    picks = gt.read(write("a", text))
    assert (ends(picks), picks.velocity_type.item()) == ([50, 30, 52, 31], "group")
    found = [picks[name].item() for name in ("velocity", "velocity_std", "period")]
    np.testing.assert_allclose(found, [0.0155, 0.0005, 0.2])


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz"])
def test_csv_round_trip(picks, tmp_path, name):
    love = picks.isel(ray=slice(9)).assign_coords(wave="love")
    data = gt.concat([picks, love.assign(velocity_std=love.velocity / 50)]).isel(ray=slice(3, None))
    data["source"] = data.source.where(data.ray > 5, 'Mt "A", #1')
    data.assign_attrs(synthetic=1).tomo.kernel().tomo.to_csv(tmp_path / name)
    again = gt.read(tmp_path / name)
    xr.testing.assert_equal(again, data)
    assert again.attrs["synthetic"]


@pytest.mark.parametrize("kinds", [{}, {"wave": ["rayleigh", "love"], "mode": [0, 1]}])
def test_a_curve_returns_from_csv(tmp_path, kinds):
    crust = gt.layered(thickness=[30], vs=[3.2, 4.5])
    curve = crust.tomo.dispersion([2, 3, 5], **kinds)[["velocity"]]
    curve.tomo.to_csv(tmp_path / "a.csv")
    xr.testing.assert_equal(gt.read(tmp_path / "a.csv").transpose(*curve.velocity.dims), curve)


def test_a_curve_is_not_taken_for_two_stations_and_their_picks(write):
    rows = "5 3.0\n10 3.2\n15 3.3\n20 3.5\n"
    curve = gt.read(write("a", "period velocity\n" + rows))
    assert curve.velocity.values.tolist() == [3, 3.2, 3.3, 3.5]
    assert ends(gt.read(write("a", "period velocity\n50 30\n52 31\n" + rows))) == [50, 30, 52, 31]
    with pytest.raises(gt.GeotomoError, match="head its columns 'period velocity'"):
        gt.read(write("a", rows))


def test_dsurftomo(write):
    path = write("data.dat", "# 30 50 2 2 0\n31 52 3.1\n32 53 3.2\n#30 50 1 1 1\n31 52 2.9\n")
    with pytest.raises(gt.GeotomoError, match=r"no \*\.in control file"):
        gt.read(path)
    assert gt.read(path, periods=[4, 6]).period.values.tolist() == [4, 6]
    write("DSurfTomo.in", CONTROL)
    picks = gt.read(path)
    assert picks.velocity.count() == 3
    rayleigh = picks.velocity.sel(wave="rayleigh", velocity_type="phase", period=10)
    assert rayleigh.values.tolist() == [3.1, 3.2]
    assert picks.velocity.sel(wave="love", velocity_type="group", period=7.5, ray=0) == 2.9
    assert gt.read(path, wave="love").velocity.values.tolist() == [[2.9]]


def test_a_control_file_with_two_readings_is_not_guessed(write):
    write("a.in", CONTROL.replace("kmaxRc", ""))
    with pytest.raises(gt.GeotomoError, match="more than one list of periods"):
        gt.read(write("data.dat", "# 30 50 1 2 0\n31 52 3.1\n"))


@pytest.mark.parametrize("error", ["", " 2"])
def test_period_columns(write, error):
    text = f"# Love AN\n# Periods: 5 10\n0 0 0 1 40 nan{error}\n0 0 0 2 80 70{error}\n"
    picks = gt.read(write("a", text))
    np.testing.assert_allclose(picks.distance / picks.velocity, [[40, np.nan], [80, 70]])
    assert picks.wave.item() == "love"
    assert ("velocity_std" in picks) == bool(error)


def test_barmin(write):
    text = "1 0 350 0 80 4.4 1.0 1 ANTO 3\n2 0 350 0 80 4.5 0.5 2 KIP\n"
    picks = gt.read(write("a", text), period=50)
    np.testing.assert_allclose(picks.distance, [90 * DEGREE, 270 * DEGREE])
    assert picks.weight.values.ravel().tolist() == [1, 0.5]


def test_yao(write):
    text = "121.5 25.1\n121.4 25.2\n1.0 0.8 0 1\n1.1 0 0 0\n1.2 0.9 0 0\n1.3 1.0 0 1\n"
    picks = gt.read(write("GDisp.AA-BB.dat", text))
    np.testing.assert_array_equal(picks.velocity, [[0.8, np.nan, np.nan, 1.0]])
    assert ends(picks) == [121.5, 25.1, 121.4, 25.2]
    assert (picks.receiver.item(), picks.velocity_type.item()) == ("BB", "group")


def test_fmst(write):
    write("sources.dat", "2\n0 0\n0 5\n")
    path = write("otimes.dat", "1 40 0.4\n0 0 0\n1 150 0.3\n1 100 1\n")
    with pytest.raises(gt.GeotomoError, match=r"needs receivers\.dat"):
        gt.read(path, period=5)
    write("receivers.dat", "2\n0 1\n0 2\n")
    picks = gt.read(path, period=5)
    np.testing.assert_allclose(picks.velocity[:, 0] / DEGREE, [1 / 40, 4 / 150, 3 / 100])


def test_mctomo(write):
    stations = write("stations.txt", "2 2\n0 0\n3 4\n")
    path = write("stimes.dat", "2\n0.5 0.25\n0\n1\n2.5 0.1\n-1 0.1\n0\n0\n")
    write("MCTomo.inp", "! RAYLOV=1\n LIKE_SET%RAYLOV= 0,\n LIKE_SET%PHASEGROUP= 1,\n")
    picks = gt.read(path, stations=stations, origin=(50, 60))
    np.testing.assert_allclose(picks.velocity, [[2, np.nan]])
    np.testing.assert_allclose(ends(picks), [50, 60, 50 + 6 / DEGREE, 60 + 4 / DEGREE], atol=1e-4)
    assert picks.period.values.tolist() == [2, 4]
    assert (picks.wave.item(), picks.velocity_type.item()) == ("love", "group")


def test_surf96(write):
    path = write(
        "a", "SURF96 R C X 0 10 3.2 0.01\nsurf96 r c x 1 10 4.1 .02\nSURF96 L U X 0 20 3.4 .1\n"
    )
    curve = gt.read(path)
    assert gt.schema.kind_of(curve) == "dispersion curve"
    assert curve.velocity.sel(wave="rayleigh", velocity_type="phase", mode=1, period=10) == 4.1
    picks = gt.read(path, stations=[(50, 30), (52, 31)], wave="love")
    assert (ends(picks), picks.velocity.item()) == ([50, 30, 52, 31], 3.4)


def test_model96(write):
    layers = gt.read(write("a", MODEL96))
    assert layers.thickness.values.tolist() == [30, 0]
    assert layers.vs.values.tolist() == [3.5, 4.6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a is empty"),
        ("some words\n", "a, line 1: no known format"),
        ("30 50 31 52 3\n30 50 31 5x 3\n30 50 31 53 3\n", "line 2: receiver_longitude is '5x'"),
        ("3o 50 31 52 3\n30 50 31 52 3\n30 50 31 53 3\n", "line 1: source_latitude is '3o'"),
        ("30 50 31 52 3\n\n30 50 31 52\n30 50 31 53 3\n", "line 3: expected 5 numbers"),
        ("30 50 31 52 3\n120 50 31 52 3\n", "line 2: source_latitude is 120.*swapped"),
        ("30 50 31 52 3\n30 50 31 53 3\n30 50 31 54 3000\n", "line 3: velocity is 3000"),
        ("30 50 31 52 3000\n30 50 31 53 3100\n30 50 31 54 3\n", r"line 3 \(read as m/s\)"),
        ("30 50 31 52 inf\n30 50 31 52 3\n30 50 31 52 3\n", "line 1: velocity is inf"),
        ("lat1,lon1,lat2,vel\n30,50,31,3\n", "line 1: there is no column for receiver_longitude"),
        ("lat1,lon1,lat2,lon2,vel\n30,50,31,52,3,1\n", "line 2: there are 6 fields under 5"),
        ("# Periods: 10\n0 0 0 1 0\n", "line 2: a travel time of 0 s"),
        ("1 0 0 0 8 4 1 1\n1 0 0 0 8 4 1 1\n1 0 0 0 8 4 1 3\n", "line 3: orbit is 3"),
        ("SURF96 Q C X 0 10 3.2 0.01\n", "line 1: wave is Q"),
        (MODEL96.replace("6.1", "6100"), "line 13: vp is 6100"),
        ("\x00\x01\x02\x03" * 9 + "abcdefgh" * 99, "not a text file"),
    ],
)
def test_faults_name_the_file_and_line(write, text, message):
    with pytest.raises(gt.GeotomoError, match=message):
        gt.read(write("a", text), period=10)


def test_bad_calls(write, tmp_path):
    path = write("a", "30 50 31 52 3\n")
    for hints, message in [
        ({}, "give period="),
        ({"period": 5, "format": "plane"}, "did you mean 'plain'"),
        ({"peroid": 5}, "did you mean 'period'"),
    ]:
        with pytest.raises(gt.GeotomoError, match=message):
            gt.read(path, **hints)
    with pytest.raises(FileNotFoundError, match="no file matches"):
        gt.read(tmp_path / "*.txt")
