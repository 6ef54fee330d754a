"""1-D models and gridded tables, on small synthetic files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt
from geotomo.schema.volumes import velocity_profile
from tests.io.test_formats import MODEL96, write  # noqa: F401

# ruff: noqa: F811

CRUST = gt.layered(thickness=[3, 27], vp=[5.0, 6.2, 8.0], vs=[2.9, 3.6, 4.5])
EARTH = (
    "0 1.5 0 1.03\n4 1.5 0 1.03\n4 6 3.5 2.7\n12 6 3.5 2.7\nmantle\n12 8 4.5 3.3\n2890 13.7 7.3 5.6\n"
    "outer-core\n2890 8 0 9.9\n5150 10.3 0 12.2\ninner-core\n5150 11 3.5 12.8\n6371 11.3 3.7 13\n"
)
CONTROL = (
    "* files\ndt.cc\n\nevent.sel\n* IDAT IPHA DIST\n3 3 200\n{}\n5 1 1 -9 -9 1 1 -9 -9 70\n{}\n0\n"
)


def check_crust(model, names=("thickness", "vp", "vs")):
    for name in names:
        np.testing.assert_allclose(model[name], CRUST[name])


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("top,vp,vs\n0,5,2.9\n3,6.2,3.6\n30,8,4.5\n", {}),
        ("Depth (km);Vp (km/s);Vs (km/s)\n0;5;2,9\n3;6,2;3,6\n30;8;4,5\n", {"layers": True}),
        ("# thick vp qp vs\n3 5 500 2.9\n27 6.2 500 3.6\n700 8 500 4.5\n", {}),
        (
            "Thickness (m),Vp,Vs,rho\n3000,5000,2900,2500\n27000,6200,3600,2700\n,8000,4500,3300\n",
            {},
        ),
        ("bottom vs vp\n3 2.9 5\n30 3.6 6.2\n99 4.5 8\n", {}),
        ("3 5 2.9\n27 6.2 3.6\n0 8 4.5\n", {"columns": ["thickness", "vp", "vs"]}),
    ],
)
def test_tables_of_layers(write, text, hints):
    check_crust(gt.read(write("a", text), **hints))


def test_a_table_of_depths_from_a_dataframe():
    table = pd.DataFrame({"depth": [0, 30, 30], "vp": [5.6, 7.0, 8.4], "Q": 500})
    with pytest.warns(gt.GeotomoWarning, match="Vp/Vs of 1.73.*vp_vs="):
        assert "(Q)" in gt.read(table).oddities
    wanted = gt.model_1d(depth=[0, 30, 30], vp=[5.6, 7, 8.4], vs=[3.2, 4, 4.8])
    xr.testing.assert_allclose(gt.read(table, vp_vs=1.75), wanted)


def test_depths_follow_velocities_into_metres_with_a_warning(write):
    with pytest.warns(gt.GeotomoWarning, match="read as metres"):
        model = gt.read(write("a", "h vp vs\n5 400 180\n0 900 420\n"))
    assert model.thickness.values.tolist() == [0.005, 0]


@pytest.mark.parametrize("tail", ["", " 2.7", " 2.7 900", " 2.7 900 400"])
def test_a_model_without_headings_is_not_guessed(write, tail):
    with pytest.raises(gt.GeotomoError, match=r"1-D model.*columns=\['depth'"):
        gt.read(write("a", f"0 5 2.9{tail}\n3 6.2 3.6{tail}\n30 8 4.5{tail}\n"), period=5)


@pytest.mark.parametrize("suffix", ["csv", "nc", "zarr"])
def test_a_spherical_model_above_sea_level_reads_back(write, tmp_path, suffix):
    text = MODEL96.replace("FLAT", "SPHERICAL").replace("30 6.1", "-2 5 3 2.5 0 0\n30 6.1")
    model, path = gt.read(write("a", text)), tmp_path / f"a.{suffix}"
    assert (model.top_depth, model.spherical) == (-2, True)
    assert model.thickness.values.tolist() == [2, 30, 0]
    {"csv": model.tomo.to_csv, "nc": model.to_netcdf, "zarr": model.tomo.save}[suffix](path)
    xr.testing.assert_equal((gt.open if suffix == "zarr" else gt.read)(path), model)


def test_model96_warns_of_strong_attenuation(write):
    with pytest.warns(gt.GeotomoWarning, match="1 layers with a Qs under"):
        gt.read(write("a", MODEL96.replace("3.3 0 0", "3.3 0.005 0.0125")))


def test_a_whole_earth_is_kept_and_used_down_to_its_core(write):
    earth = gt.read(write("a", EARTH))
    assert earth.depth[-1] == 6371
    layers = gt.layered(
        thickness=[4, 8], vp=[1.5, 6, 8], vs=[0, 3.5, 4.5], density=[1.03, 2.7, 3.3]
    )
    curves = (model.tomo.dispersion([3, 6]).velocity for model in (earth, layers))
    np.testing.assert_allclose(*curves, rtol=3e-3)
    with pytest.raises(gt.GeotomoError, match=r"isel\(depth=slice\(2, None\)\)"):
        velocity_profile(earth)
    assert velocity_profile(earth.isel(depth=slice(2, None)))[0][[0, -1]].tolist() == [4, 2890]


def test_tvel(write):
    model = gt.read(write("a.tvel", "1066 P\n1066 S\n0 5 3 2.6\n9 6 3.5 2.7 # Moho\n9 8 4.5 3.3\n"))
    assert model.depth.values.tolist() == [0, 9, 9]
    assert model.density.values.tolist() == [2.6, 2.7, 3.3]


@pytest.mark.parametrize("name", ["a.crh", "a"])
@pytest.mark.parametrize(
    "rows",
    [
        "5.0 0\n6.2 3\n8 30",
        " 5.00 0.00\n 6.20 3.00\n 8.0030.00",
        "  500    0\n  620  300\n  800 3000",
    ],
)
def test_crh(write, name, rows):
    path = write(name, f"Crust 2\n{rows}\n")
    with pytest.warns(gt.GeotomoWarning, match="vp_vs="):
        check_crust(gt.read(path), ["thickness", "vp"])
    check_crust(gt.read(path, s_model=write("s.crh", "S\n2.9 0\n3.6 3\n4.5 30\n")))


@pytest.mark.parametrize(
    ("solution", "model"),
    [
        ("0 8\n2 2 1", "3 2.0\n0 3 30\n5 6.2 8"),
        ("0 8 -9 -9 -9\n2 2 0 1", "0\n* NLAY, RATIO\n3 2.0\n0 3 30\n5 6.2 8"),
        ("0 8 -9 -9 -9\n2 2 0 1", "1\n0 3 30 -9\n5 6.2 8 -9\n2 2 2 -9"),
    ],
)
def test_hypodd_control(write, solution, model):
    found = gt.read(write("a", CONTROL.format(solution, model)))
    check_crust(found, ["thickness", "vp"])
    np.testing.assert_allclose(found.vs, found.vp / 2)


def test_tomodd_volume(write):
    longitude, latitude, depth = [40, 50, 51, 53, 60], [20, 30, 31, 40], [-9, 0, 10, 99]
    z, y, x = np.meshgrid(depth, latitude, longitude, indexing="ij")
    rows = [longitude, latitude, depth, *(5 + x / 100 + y / 50 + z / 80).reshape(-1, 5)]
    text = "0.1 5 4 4\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows) + "2 " * 80
    volume = gt.read(write("MOD", text))
    assert volume.vp.shape == (2, 2, 4)
    found = volume.vs.sel(longitude=52, latitude=31, depth=10)
    assert found == pytest.approx((5 + 0.52 + 0.62 + 0.125) / 2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.nd", "0 5 3\n9 6 0\n20 8 4.5\n", "line 2: Vs is 0, but only an ocean or the core"),
        ("a.nd", "0 5 3\n9 6 3.5\n2o 8 4.5\n", "line 3: depth is '2o'"),
        ("a.crh", "Crust\n5.o 0\n6.2 3\n8 30\n", "line 3: the first layer's top must be 0"),
        ("a", "top bottom vp vs\n0 3 5 3\n4 9 6 3.5\n", "line 2: this layer's bottom"),
        ("a", CONTROL.format("0 8 -9 -9 -9\n2 2 0 1", "9\nvel.3d\n"), "IMOD is 9"),
    ],
)
def test_faults_name_the_line(write, name, text, message):
    with pytest.raises(gt.GeotomoError, match=message):
        gt.read(write(name, text))


@pytest.fixture
def love_map():
    velocity = np.linspace(3, 4, 24).reshape(2, 3, 4)
    axes = {"period": [5.0, 9], "latitude": [30.0, 31, 32], "longitude": [50.0, 51, 52, 53]}
    labels = {"wave": "love", "velocity_type": "group", "mode": 1, "basis": "nodes"}
    return xr.Dataset({"velocity": (list(axes), velocity)}, axes | labels).tomo.validate()


@pytest.mark.parametrize("periods", [[5, 9], [9]])
@pytest.mark.parametrize("suffix", ["nc", "grd", "xyz", "csv"])
def test_an_exported_map_keeps_its_labels(love_map, tmp_path, suffix, periods):
    wanted, path = love_map.sel(period=periods), tmp_path / f"a.{suffix}"
    (wanted.tomo.to_csv if suffix == "csv" else wanted.tomo.export)(path)
    xr.testing.assert_allclose(gt.read(path).squeeze(), wanted.squeeze())


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_plain_netcdf_keeps_labels_and_side_tables(love_map, tmp_path, format):
    for wanted in (
        love_map.sel(period=5),
        gt.concat([love_map, love_map.assign_coords(wave="rayleigh")]).drop_attrs(deep=False),
    ):
        wanted.to_netcdf(tmp_path / "a.nc", format=format)
        xr.testing.assert_equal(gt.read(tmp_path / "a.nc"), wanted)
    result = gt.concat([love_map]).assign_coords(status=("period", ["ok", "no picks"]))
    result.to_netcdf(tmp_path / "a.nc", format=format)
    xr.testing.assert_equal(gt.read(tmp_path / "a.nc"), result)
