import json

import numpy as np
import pytest
import xarray as xr

import geotomo as gt


def test_plain_xarray_reads_the_same(model, tmp_path):
    model.tomo.save(tmp_path / "a.zarr")
    opened = gt.open(tmp_path / "a.zarr")
    assert opened.velocity.chunks[0] == (1, 1)
    assert opened.attrs["geotomo_format"] == 1
    xr.testing.assert_equal(opened, model)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "a.zarr"), model)


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_saving_over_the_source_keeps_the_values(picks, tmp_path, scheme):
    target = f"{scheme}{tmp_path}/a.zarr"
    kernel = picks.tomo.kernel(spacing=1, chunks=37)
    kernel.tomo.save(target)
    gt.open(target).isel(ray=slice(5, None, 2)).tomo.save(target, overwrite=True)
    xr.testing.assert_equal(gt.open(target), kernel.isel(ray=slice(5, None, 2)))


def test_nothing_is_replaced_by_accident(model, tmp_path):
    model.tomo.save(tmp_path / "a.zarr")
    with pytest.raises(gt.GeotomoError, match="overwrite=True"):
        model.tomo.save(tmp_path / "a.zarr")
    with pytest.raises(gt.GeotomoError, match="not a Zarr store"):
        model.tomo.save(tmp_path, overwrite=True)
    xr.testing.assert_equal(gt.open(tmp_path / "a.zarr"), model)


def test_a_failed_save_leaves_the_old_store(model, tmp_path):
    def fail(block):
        raise OSError("disk full")

    model.tomo.save(tmp_path / "a.zarr")
    broken = model.velocity.chunk().data.map_blocks(fail, meta=np.empty((0, 0, 0)))
    with pytest.raises(OSError, match="disk full"):
        model.assign(velocity=model.velocity.copy(data=broken)).tomo.save(
            tmp_path / "a.zarr", overwrite=True
        )
    xr.testing.assert_equal(gt.open(tmp_path / "a.zarr"), model)


def test_names_in_any_script_survive(picks, tmp_path):
    named = picks.isel(ray=[0, 1]).assign_coords(source=("ray", ["تهران", "007"]))
    named.tomo.save(tmp_path / "a.zarr")
    assert gt.open(tmp_path / "a.zarr").source.values.tolist() == ["تهران", "007"]


def test_what_cannot_be_opened_says_why(model, tmp_path):
    with pytest.raises(FileNotFoundError, match="no store"):
        gt.open(tmp_path / "absent.zarr")
    with pytest.raises(gt.GeotomoError, match="not a Zarr store"):
        gt.open(tmp_path)
    model.tomo.save(tmp_path / "a.zarr")
    metadata = json.loads((tmp_path / "a.zarr/zarr.json").read_text())
    metadata["attributes"]["geotomo_format"] = 2
    (tmp_path / "a.zarr/zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(gt.GeotomoError, match="format 2"):
        gt.open(tmp_path / "a.zarr")


def test_folders_are_made_and_files_in_their_place_are_named(picks, tmp_path):
    picks.tomo.to_csv(tmp_path / "new/picks.csv")
    for write in (picks.tomo.save, picks.tomo.to_csv):
        with pytest.raises(gt.GeotomoError, match=r"picks\.csv is a file"):
            write(tmp_path / "new/picks.csv/inside")
