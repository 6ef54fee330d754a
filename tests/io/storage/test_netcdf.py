"""Names that end in .nc give netCDF, and those of other formats are refused."""

import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo.cli import main
from geotomo.io.storage.stores import check_target, is_store
from tests.fixtures.make import EXAMPLES, unpacked

SMALL = xr.Dataset({"a": ("x", [1.5, 2.5])}, attrs={"geotomo_format": 1})
QUICK = ("arrivals", "layers")


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in EXAMPLES],
)
def test_every_kind_reads_back_whole(name, tmp_path):
    data, path = gt.open(unpacked(name, tmp_path)).load(), tmp_path / "a.nc"
    data.tomo.save(path)
    assert path.read_bytes().startswith(b"\x89HDF")
    opened = gt.open(path)
    xr.testing.assert_identical(opened, data)
    for key, variable in data.variables.items():
        assert opened[key].dtype == (object if variable.dtype.kind == "T" else variable.dtype)
    xr.testing.assert_equal(xr.load_dataset(path), data)


def test_odd_values_and_attributes_are_as_in_zarr(tmp_path):
    times = np.array(["2020-01-01T00:00:00.000000001", "NaT", "1961-03-01"], "datetime64[ns]")
    attrs = {"yes": True, "none": None, "one": [1], "deep": {"a": [1, "b"]}, "big": 2**70, "no": ""}
    data = xr.Dataset(
        {"source": ("event", np.array(["تهران", None, "007"], object)), "none": ("no", [])},
        {"origin_time": ("event", times), "kept": ("event", [True, False, True], attrs)},
        attrs,
    )
    data.tomo.save(tmp_path / "a.zarr")
    for given in (data, data.chunk(event=2)):
        given.tomo.save(tmp_path / "a.nc", overwrite=True)
        xr.testing.assert_identical(gt.open(tmp_path / "a.nc"), gt.open(tmp_path / "a.zarr"))


@pytest.mark.parametrize("values", [[1j], np.array(["a\0b"], object)], ids=["complex", "null"])
def test_what_netcdf_cannot_hold_is_refused_and_the_old_file_stays(values, tmp_path):
    SMALL.tomo.save(tmp_path / "a.nc")
    data = xr.Dataset({"a": ("x", values)})
    with pytest.raises(gt.GeotomoError, match=r"netCDF.*ends in \.zarr"):
        data.tomo.save(tmp_path / "a.nc", overwrite=True)
    xr.testing.assert_identical(gt.open(tmp_path / "a.nc"), SMALL)
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]
    data.tomo.save(tmp_path / "a.zarr")
    xr.testing.assert_equal(gt.open(tmp_path / "a.zarr"), data)


def test_a_file_is_saved_over_itself(tmp_path):
    path = tmp_path / "new/A.NC"
    SMALL.tomo.save(path)
    with pytest.raises(gt.GeotomoError, match="overwrite=True"):
        SMALL.tomo.save(path)
    with xr.open_dataset(path, chunks={}) as plain:
        for opened in (gt.open(path), plain, plain):
            (2 * opened).tomo.save(path, overwrite=True)
            xr.testing.assert_equal(gt.open(path), 2 * SMALL)
    xr.testing.assert_equal(gt.open(path.rename(tmp_path / "a.old")), 2 * SMALL)


@pytest.mark.slow
def test_other_files_are_neither_opened_nor_replaced(tmp_path):
    gt.open(unpacked("map", tmp_path)).tomo.save(tmp_path / "saved.nc")
    xr.load_dataset(tmp_path / "saved.nc").tomo.export(tmp_path / "exported.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "saved.nc").read_bytes()[:2000])
    (tmp_path / "text.nc").write_text("mine")
    for name in ("exported.nc", "cut.nc", "text.nc"):
        assert not is_store(tmp_path / name)
        with pytest.raises(gt.GeotomoError, match=r"gt\.read"):
            gt.open(tmp_path / name)
        with pytest.raises(gt.GeotomoError, match="left alone"):
            SMALL.tomo.save(tmp_path / name, overwrite=True)
    with pytest.raises(FileNotFoundError, match="no store"):
        gt.open(tmp_path / "absent.nc")


@pytest.mark.slow
def test_remote_files_and_folders(s3, web, tmp_path):
    given = {"storage_options": s3.options}
    for name in ("file.nc", "folder.nc/"):
        for target, options in ((f"{s3.url}/{name}", given), (f"{tmp_path}/{name}", {})):
            SMALL.tomo.save(target, **options)
            (2 * SMALL).tomo.save(target.rstrip("/"), overwrite=True, **options)
        xr.testing.assert_equal(gt.open(f"{s3.url}/{name.rstrip('/')}", **given), 2 * SMALL)
        xr.testing.assert_equal(gt.open(f"{web.url}/{name.rstrip('/')}"), 2 * SMALL)
    assert s3.system.cat_file(f"{s3.name}/file.nc").startswith(b"\x89HDF")
    assert "zarr.json" in s3.files("folder.nc")
    with pytest.raises(gt.GeotomoError, match="read-only"):
        SMALL.tomo.save(f"{web.url}/other.nc")
    with pytest.raises(gt.GeotomoError, match=r"not a \.csv file"):
        check_target(f"{s3.url}/a.csv", True, s3.options)


@pytest.mark.parametrize("name", ["m.nc", "m.csv"])
def test_a_zarr_store_under_such_a_name_stays_usable(name, tmp_path):
    path = unpacked("layers", tmp_path).rename(tmp_path / name)
    expected = gt.open(path).isel(layer=[0, 1]).load()
    gt.open(path).isel(layer=[0, 1]).tomo.save(path, overwrite=True)
    assert path.is_dir()
    xr.testing.assert_identical(gt.open(path), expected)


@pytest.mark.parametrize(
    ("name", "advice"), [("m.csv", "to_csv"), ("m.PNG", "--figure"), ("m.h5", "does not write")]
)
def test_other_formats_are_refused_before_any_work(name, advice, tmp_path, capsys):
    with pytest.raises(gt.GeotomoError, match=advice):
        SMALL.tomo.save(tmp_path / name)
    assert main(["invert", str(tmp_path / "unread.csv"), "--out", str(tmp_path / name)]) != 0
    assert "Zarr" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
    SMALL.tomo.save(tmp_path / "damping_0.5")  # a dot alone promises nothing


@pytest.mark.slow
def test_the_command_line_writes_and_reads_netcdf(picks, tmp_path):
    picks.tomo.save(tmp_path / "picks.nc")
    out = str(tmp_path / "m.nc")
    assert main(["invert", str(tmp_path / "picks.nc"), "--spacing", "1", "--out", out]) == 0
    assert main(["info", out]) == 0
    xr.testing.assert_allclose(xr.load_dataset(out).velocity, picks.tomo.invert(spacing=1).velocity)
    assert np.isfinite(gt.open(out).tomo.predict(picks)).any()
