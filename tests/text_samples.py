"""A small synthetic set of files for each text reader, with values that it must give."""

from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

import geotomo as gt


class Sample(NamedTuple):
    """`gt.read` is given the first of `files`. `varied` is the one that tests rewrite."""

    files: dict[str, str]
    varied: str
    expected: dict[str, list[Any]]
    hints: dict[str, Any] = {}  # noqa: RUF012

    @property
    def text(self) -> str:
        return self.files[self.varied]

    def read(self, folder: Path, content: str | bytes | None = None, **hints: Any) -> xr.Dataset:
        files = self.files | ({} if content is None else {self.varied: content})
        for name, text in files.items():
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return gt.read(folder / next(iter(files)), **self.hints | hints)


def alone(name: str, text: str, expected: dict[str, list[Any]], **hints: Any) -> Sample:
    return Sample({name: text}, name, expected, hints)


VELOCITIES = {"velocity": [3.125, 3.25, 3.5], "source_latitude": [30.5, 32.5, 34.5]}
TIMES = {"travel_time": [3.5, 6.25, 4.5, 2.75], "receiver_depth": [-1.2, -1.2, -0.3, -0.15]}
DEGREE = 111.19492664455873

PLAIN = "30.5 -50.25 31.5 52.75 3.125\n32.5 -51.25 33.5 53.75 3.25\n34.5 -52.25 35.5 54.75 3.5\n"
LOTOS = {
    "rays.dat": "50.125 30.25 5.5 3 2020-01-02 03:04:05\n1 1 3.5\n2 1 6.25\n1 2 4.5\n"
    "50.375 30.5 7.5 1 2020-01-03 04:05:06\n1 3 2.75\n",
    "stat_ft.dat": "50.25 30.125 -1.2 AAA\n50.5 30.375 -0.3 BBB\n50.625 30.75 -0.15 CCC\n",
}
HYPODD = {
    "phase.dat": "# 2020 1 2 3 4 5.5 30.25 50.125 5.5 1.5 0.0 0.0 0.0 7\nAAA 3.5 1.0 P\n"
    "AAA 6.25 0.5 S\nBBB 4.5 1.0 P\n# 2020 1 3 4 5 6.5 30.5 50.375 7.5 2.5 0.0 0.0 0.0 8\n"
    "CCC 2.75 1.0 P\n",
    "station.dat": "AAA 30.125 50.25 1200\nBBB 30.375 50.5 300\nCCC 30.75 50.625 150\n",
}
VELEST = {
    "data.cnv": "20 1 2  3 4  5.50 30.2500N  50.1250E   5.50   1.50\n"
    "AAA P0  3.50AAA S1  6.25BBB P0  4.50\n\n"
    "20 1 3  4 5  6.50 30.5000N  50.3750E   7.50   2.50\nCCC P0  2.75\n\n9999\n",
    "network.sta": "(a4,f7.4,a1,1x,f8.4,a1,1x,i4)\nAAA 30.1250N  50.2500E 1200 1   1\n"
    "BBB 30.3750N  50.5000E  300 1   2\nCCC 30.7500N  50.6250E  150 1   3\n",
}
TABLE = {
    "picks.csv": "event,station,phase,origin_time,travel_time,lon,lat,depth\n"
    "first,AAA,P,2020-01-22T03:04:05.5,3.5,50.125,30.25,5.5\n"
    "first,AAA,S,2020-01-22T03:04:05.5,6.25,50.125,30.25,5.5\n"
    "first,BBB,P,2020-01-22T03:04:05.5,4.5,50.125,30.25,5.5\n"
    "second,CCC,P,2020-01-23T04:05:06.5,2.75,50.375,30.5,7.5\n",
    "stations.csv": "code,lon,lat,elevation\nAAA,50.25,30.125,1200\nBBB,50.5,30.375,300\n"
    "CCC,50.625,30.75,150\n",
}
NONLINLOC_STATIONS = (
    "GTSRCE AAA LATLON 30.125 50.25 0 1.2\nGTSRCE BBB LATLON 30.375 50.5 0 0.3\n"
    "GTSRCE CCC LATLON 30.75 50.625 0 0.15\n"
)
DSURFTOMO = {
    "data.dat": "# 30.5 50.25 2 2 0\n31.5 52.75 3.125\n32.5 53.75 3.25\n"
    "# 34.5 51.25 2 2 0\n31.5 52.75 3.5\n",
    "control.in": "data.dat c: data file\n18 18 9\n2 c: kmaxRc\n5.5 10.5\n0\n0\n0\n",
}
BLOCKS = {"velocity": [3.125, 3.25, 3.5], "period": [10.5]}
FMST = {
    "otimes.dat": "1 40.0 0.5\n0 0.0 0.0\n1 160.0 0.25\n1 120.0 1.5\n",
    "sources.dat": "2\n0.0 0.5\n0.0 5.5\n",
    "receivers.dat": "2\n0.0 1.5\n0.0 2.5\n",
}
PAIRS = {"velocity": [DEGREE / 40] * 3}
MCTOMO = {
    "stimes.dat": "2\n0.5 0.25\n0\n1\n2.5 0.125\n2.0 0.125\n0\n0\n",
    "stations.txt": "2 2\n0.0 0.0\n3.0 4.0\n",
}
FREQUENCIES = {"velocity": [2, 2.5], "period": [2, 4]}
LAYERS = {"vp": [5.5, 8.25], "vs": [2.75, 4.125]}

SAMPLES = {
    "plain": alone("picks.txt", PLAIN, VELOCITIES, period=10),
    "csv": alone(
        "picks.csv",
        "source,receiver,lat1,lon1,lat2,lon2,period,velocity\n"
        "AAA,BBB,30.5,-50.25,31.5,52.75,10.5,3.125\nCCC,DDD,32.5,-51.25,33.5,53.75,10.5,3.25\n"
        "EEE,FFF,34.5,-52.25,35.5,54.75,10.5,3.5\n",
        VELOCITIES,
    ),
    "barmin": alone(
        "picks.txt",
        "".join(f"{at} {line} 1.0 1\n" for at, line in enumerate(PLAIN.splitlines(), 1)),
        VELOCITIES,
        period=50,
    ),
    "period-columns": alone(
        "picks.dat",
        "# Periods: 5.5 10.5\n0.0 0.5 0.0 1.5 40.0 32.0\n0.0 0.5 0.0 2.5 80.0 64.0\n",
        {"velocity": [DEGREE / 40, DEGREE / 32] * 2, "period": [5.5, 10.5]},
    ),
    "yao": alone(
        "GDisp.AA-BB.dat",
        "121.5 25.125\n121.25 25.5\n1.5 0.75\n2.5 0.875\n3.5 1.25\n",
        {"velocity": [0.75, 0.875, 1.25], "period": [1.5, 2.5, 3.5]},
    ),
    "surf96": alone(
        "curve.dsp",
        "SURF96 R C X 0 10.5 3.25 0.125\nSURF96 R C X 0 20.5 3.5 0.125\n",
        {"velocity": [3.25, 3.5], "period": [10.5, 20.5]},
    ),
    "dsurftomo": Sample(DSURFTOMO, "data.dat", BLOCKS),
    "dsurftomo control": Sample(DSURFTOMO, "control.in", BLOCKS),
    "fmst": Sample(FMST, "otimes.dat", PAIRS, {"period": 5}),
    "fmst stations": Sample(FMST, "sources.dat", PAIRS, {"period": 5}),
    "mctomo": Sample(MCTOMO, "stimes.dat", FREQUENCIES, {"stations": "stations.txt"}),
    "mctomo stations": Sample(MCTOMO, "stations.txt", FREQUENCIES, {"stations": "stations.txt"}),
    "lotos": Sample(LOTOS, "rays.dat", TIMES),
    "lotos stations": Sample(LOTOS, "stat_ft.dat", TIMES),
    "hypodd": Sample(HYPODD, "phase.dat", TIMES),
    "hypodd stations": Sample(HYPODD, "station.dat", TIMES),
    "nonlinloc stations": Sample(
        HYPODD | {"station.dat": NONLINLOC_STATIONS}, "station.dat", TIMES
    ),
    "velest": Sample(VELEST, "data.cnv", TIMES),
    "velest stations": Sample(VELEST, "network.sta", TIMES),
    "csv arrivals": Sample(TABLE, "picks.csv", TIMES),
    "csv stations": Sample(TABLE, "stations.csv", TIMES),
    "lotos-model": alone("ref_start.dat", "0.0 Ratio\n-5.0 5.5 2.75\n30.5 8.25 4.125\n", LAYERS),
    "velest-model": alone(
        "crust.mod",
        " Synthetic\n 2 vel,depth\n 5.5 -5.0 1.0\n 8.25 30.5 1.0\n"
        " 2\n 2.75 -5.0 1.0\n 4.125 30.5 1.0\n",
        LAYERS,
    ),
    "hypodd-model": alone(
        "config.yml", "Pvel: [5.5, 8.25]\nDeps: [0.0, 30.5]\nVpVs: 2.0\n", LAYERS
    ),
    "model96": alone(
        "crust.txt",
        "MODEL.01\nSynthetic\nISOTROPIC\nKGS\nFLAT EARTH\n1-D\nCONSTANT VELOCITY\n"
        "LINE08\nLINE09\nLINE10\nLINE11\nH(KM) VP(KM/S) VS(KM/S) RHO(GM/CC)\n"
        "30.5 5.5 2.75 2.5\n10.0 8.25 4.125 3.25\n",
        LAYERS,
    ),
    "surfer": alone(
        "topo.grd",
        "DSAA\n3 2\n50.5 52.5\n30.5 31.5\n125.0 750.0\n125.0 250.0 375.0\n500.0 625.0 750.0\n",
        {"elevation": [0.125, 0.25, 0.375, 0.5, 0.625, 0.75], "latitude": [30.5, 31.5]},
    ),
    "yao-correlation": alone(
        "Z.AAA-BBB.dat",
        "102.75 25.125\n103.5 26.25\n" + "".join(f"{n / 2} {n / 4} {-n / 4}\n" for n in range(12)),
        {"cross_correlation": [n / 4 for n in range(-11, 12)], "source_latitude": [25.125]},
    ),
}
