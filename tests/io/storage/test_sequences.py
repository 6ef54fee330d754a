"""Any sequence of opening, deriving, saving and appending, against datasets kept in memory."""

import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from zarr.storage import ZipStore

import geotomo as gt
from geotomo.io.storage import handles
from tests.io.storage.test_handles import days

# Folders come twice, as most can go wrong in them.
places = st.sampled_from(["a.zarr", "b.zarr", "a.zarr", "a.zip", "a.nc"])
readers = st.sampled_from(["dask", "plain", "geotomo"])
CHANGES = {
    "none": lambda data: data,
    "arithmetic": lambda data: 2 * data + 1,
    "reverse": lambda data: data.isel(day=slice(None, None, -1)),
    "last day": lambda data: data.isel(day=[-1]),
    "drop": lambda data: data[["a"]],
    "add": lambda data: data.assign(c=data.a.sum("x", skipna=False)),
}
changes = st.sampled_from(list(CHANGES))


@dataclass
class Opened:
    data: xr.Dataset
    values: xr.Dataset
    place: str
    may_fail: bool  # once it is stale
    stale: bool = False


class Stores(RuleBasedStateMachine):
    def __init__(self, bucket, small):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.bucket = bucket
        self.small = small
        self.stored = {}
        self.opened = []
        self.files = []

    def path(self, place):
        if self.bucket and place == "a.zarr":
            return f"{self.bucket}/{self.folder.name}/{place}"
        return str(self.folder / place)

    def note(self, place, values):
        self.stored[place] = values
        for opened in self.opened:
            opened.stale |= opened.place == place
        self.check(place)

    def check(self, place):
        xr.testing.assert_equal(gt.open(self.path(place)).load(), self.stored[place])

    @initialize(writer=st.sampled_from(["save", "zarr 3", "zarr 2"]), reader=readers)
    def begin(self, writer, reader):
        if writer == "save":
            days().tomo.save(self.path("a.zarr"))
        else:  # as the first release wrote them
            days().to_zarr(self.path("a.zarr"), zarr_format=int(writer[-1]))
        self.stored["a.zarr"] = days()
        self.open("a.zarr", reader)

    @rule(place=places, reader=readers)
    def open(self, place, reader):
        place = place if place in self.stored else "a.zarr"
        source, chunks = self.path(place), {} if reader == "dask" else None
        if reader == "geotomo":
            data = gt.open(source)
        elif place == "a.nc":
            data = xr.open_dataset(source, chunks=chunks)
            self.files.append(data)
        else:
            if place == "a.zip":
                source = ZipStore(source, mode="r")
                self.files.append(source)
            data = xr.open_zarr(source, chunks=chunks)
        may_fail = reader == "geotomo" or not self.small
        self.opened.append(Opened(data, self.stored[place], place, may_fail))

    @rule(which=st.integers(0, 5), change=changes, place=places, times=st.integers(1, 2))
    def save(self, which, change, place, times):
        opened, derive = self.opened[which % len(self.opened)], CHANGES[change]
        for _ in range(times):
            try:
                derive(opened.data).tomo.save(self.path(place), overwrite=True)
            except gt.GeotomoError as error:
                check_refusal(error, opened)
                if place in self.stored:
                    self.check(place)
            else:
                self.note(place, derive(opened.values))

    @rule(which=st.integers(0, 5), change=changes)
    def copy_with_xarray(self, which, change):
        opened, derive = self.opened[which % len(self.opened)], CHANGES[change]
        copy = tempfile.mkdtemp(dir=self.folder)
        try:
            derive(opened.data).drop_encoding().to_zarr(copy, mode="w")
        except gt.GeotomoError as error:
            check_refusal(error, opened)
        else:
            xr.testing.assert_equal(gt.open(copy).load(), derive(opened.values))

    @rule(value=st.sampled_from([0.5, np.nan]))
    def append_with_xarray(self, value):
        old = self.stored["a.zarr"]
        daily = old[[name for name in old if "day" in old[name].dims]]
        more = xr.full_like(daily.isel(day=[0]), value).assign_coords(day=[old.day.max() + 1])
        more.to_zarr(self.path("a.zarr"), append_dim="day")
        self.note("a.zarr", xr.merge([xr.concat([daily, more], "day"), old.drop_dims("day")]))

    def teardown(self):
        try:
            for opened in self.opened:
                try:
                    xr.testing.assert_equal(opened.data.compute(), opened.values)
                except gt.GeotomoError as error:
                    check_refusal(error, opened)
        finally:
            for file in self.files:
                file.close()
            self.opened.clear()
            shutil.rmtree(self.folder, ignore_errors=True)


def check_refusal(error, opened):
    assert "open it again" in str(error)
    assert opened.stale
    assert opened.may_fail


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("where", "small", "examples"),
    [
        pytest.param("disk", True, 20, marks=pytest.mark.slow),
        pytest.param("disk", False, 10, marks=pytest.mark.slow),
        pytest.param("s3", True, 4, marks=pytest.mark.slow),
    ],
)
def test_no_sequence_loses_data(where, small, examples, request, monkeypatch):
    bucket = None
    if where == "s3":
        s3 = request.getfixturevalue("s3")
        monkeypatch.setitem(fsspec.config.conf, "s3", s3.options)
        bucket = s3.url
    if not small:
        monkeypatch.setattr(handles, "BYTES_KEPT", 0)
    limits = settings(max_examples=examples, stateful_step_count=8, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Stores(bucket, small), settings=limits)
