"""Synthetic data of any size, and files of them in each format.

A writer takes a folder and a size, and returns what `gt.read` needs: a path and hints.
"""

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt

REGION = (50, 56, 30, 35)
PERIODS = [5, 8, 12, 16, 20]
CRUST = gt.model_1d(depth=[-3, 10, 30, 50], vp=[5.0, 6.1, 6.8, 8.0])
STATIONS = np.random.default_rng(0).uniform((51.6, 32.2, -1), (52.4, 32.8, 0), (10, 3))
PICKS_AN_EVENT = 2 * len(STATIONS)


def paths(count):
    """Rows of (lat1, lon1, lat2, lon2)."""
    return np.random.default_rng(0).uniform((30.2, 50.2) * 2, (34.8, 55.8) * 2, (count, 4))


def rays(count):
    names = ("source_latitude", "source_longitude", "receiver_latitude", "receiver_longitude")
    return gt.rays(**dict(zip(names, paths(count).T, strict=True)))


def picks(count, periods=(10,)):
    truth = gt.synthetic.checkerboard(gt.grid(REGION, 0.25), 1.5, smooth=True)
    return rays(count).tomo.simulate(truth.expand_dims(period=list(periods)), noise=0.01)


def arrivals(count):
    generator = np.random.default_rng(1)
    events = generator.uniform((51.7, 32.3, 3), (52.3, 32.7, 20), (count // PICKS_AN_EVENT, 3))
    event, station, wave = np.indices((len(events), len(STATIONS), 2)).reshape(3, -1)
    places = {
        f"{end}_{axis}": points[:, column]
        for end, points in (("source", events[event]), ("receiver", STATIONS[station]))
        for column, axis in enumerate(("longitude", "latitude", "depth"))
    }
    data = gt.arrivals(
        source=event,
        receiver=np.char.add("ST0", station.astype(str)),
        phase=np.array(["P", "S"])[wave],
        origin_time=np.datetime64("2020-01-01") + event * np.timedelta64(1, "h"),
        travel_time=0,
        **places,
    )
    time = CRUST.tomo.predict(data).values + generator.normal(0, 0.03, len(event))
    return data.assign(travel_time=("ray", time))


def text(path, lines, **hints):
    path.write_text("\n".join(lines) + "\n")
    return path, hints


def rows(*columns):
    return [" ".join(f"{value:.8g}" for value in row) for row in np.column_stack(columns).tolist()]


def plain(folder, count):
    return text(folder / "a", rows(paths(count), np.full(count, 3.1)), period=10)


def barmin(folder, count):
    lines = rows(np.arange(count), paths(count), np.tile([3.1, 1, 1], (count, 1)))
    return text(folder / "a", lines, period=10)


def csv(folder, count):
    picks(count).tomo.to_csv(folder / "a")
    return folder / "a", {}


def period_columns(folder, count):
    ends = rays(count // 5)
    times = np.outer(ends.distance, 1 / np.linspace(3, 3.5, 5))
    return text(folder / "a", ["# Periods: 5 8 12 16 20", *rows(paths(count // 5), times)])


def dsurftomo(folder, count):
    lines = []
    for block in np.split(paths(count), count // 20):
        lines += [f"# {block[0, 0]:.4f} {block[0, 1]:.4f} 1 2 0", *rows(block[:, 2:], [3.1] * 20)]
    return text(folder / "a", lines, periods=[10])


def fmst(folder, count):
    north = np.linspace(30, 31, count // 100)
    text(folder / "sources.dat", [str(len(north)), *rows(north, 0 * north + 50)])
    text(folder / "receivers.dat", ["100", *rows(np.linspace(30, 31, 100), [55] * 100)])
    return text(folder / "a", ["1 160.5 0.5"] * count, period=10)


def mctomo(folder, count):
    north = np.linspace(0, 10, count // 500)
    text(folder / "sources.dat", [f"{len(north)} 2", *rows(0 * north, north)])
    text(folder / "receivers.dat", ["100 2", *rows([30] * 100, np.linspace(0, 10, 100))])
    return text(folder / "a", ["5", "1 0.5 0.25 0.2 0.1", *["1", *["10.5 0.1"] * 5] * (count // 5)])


def yao(folder, count):
    for number, ends in enumerate(paths(count)):
        curve = rows(np.arange(5, 35), np.linspace(3, 3.8, 30))
        text(folder / f"CDisp.A-B{number}.dat", [*rows(ends.reshape(2, 2)[:, ::-1]), *curve])
    return folder / "*.dat", {}


def surf96(folder, count):
    periods = np.linspace(5, 50, count)
    return text(folder / "a", [f"SURF96 R C X 0 {period:.6f} 3.2 0.01" for period in periods])


def _events(count):
    """Each event's first row and all its rows."""
    table = arrivals(count).to_dataframe()
    every = list(table.itertuples())
    return [(every[at], every[at : at + PICKS_AN_EVENT]) for at in range(0, count, PICKS_AN_EVENT)]


def _stations():
    columns = {"longitude": STATIONS[:, 0], "latitude": STATIONS[:, 1], "depth": STATIONS[:, 2]}
    return pd.DataFrame({"station": [f"ST0{at}" for at in range(len(STATIONS))], **columns})


def lotos(folder, count):
    lines = []
    for event, own in _events(count):
        place = event.source_longitude, event.source_latitude, event.source_depth
        lines += rows([[*place, len(own)]])
        lines += [f"{1 + at % 2} {1 + at // 2} {one.travel_time:.3f}" for at, one in enumerate(own)]
    return text(folder / "a", lines, stations=_stations())


def velest(folder, count):
    lines = []
    for event, own in _events(count):
        lines.append(
            f"{event.origin_time:%y%m%d %H%M}  0.00 {event.source_latitude:7.4f}N "
            f"{event.source_longitude:8.4f}E {event.source_depth:6.2f}   1.00"
        )
        lines += [f"{one.receiver}{one.phase}0{one.travel_time:6.2f}" for one in own]
    return text(folder / "a", lines, stations=_stations())


def hypodd(folder, count):
    arrivals(count).tomo.write_events(folder / "a.pha")
    return folder / "a.pha", {"stations": _stations()}


def csv_arrivals(folder, count):
    arrivals(count).tomo.to_csv(folder / "a")
    return folder / "a", {}


def quakeml(folder, count):
    arrivals(count).tomo.write_events(folder / "a.xml")
    return folder / "a.xml", {"stations": _stations()}


def nordic(folder, count):
    lines = []
    for event, own in _events(count):
        lines += [
            f" {event.origin_time:%Y %m%d %H%M}  0.0 L {event.source_latitude:7.3f}"
            f"{event.source_longitude:8.3f}{event.source_depth:5.1f}  SYN".ljust(79)
            + "1",
            " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO SNR AR TRES  W DIS CAZ7",
            *(
                f" {one.receiver} SZ I{one.phase}   0   {one.origin_time:%H%M}"
                f"{one.travel_time:6.2f}".ljust(80)
                for one in own
            ),
            " " * 80,
        ]
    return text(folder / "a", lines, stations=_stations())


def nonlinloc(folder, count):
    lines = []
    for event, own in _events(count):
        lines += [
            f'NLLOC "synthetic{event.source}" "LOCATED" "Location completed."',
            'SIGNATURE "synthetic NLLoc:v6.00.0 01Jan2020 00h00m00"',
            'COMMENT "synthetic"',
            f"HYPOCENTER x 0 y 0 z {event.source_depth} OT 0 ix -1 iy -1 iz -1",
            f"GEOGRAPHIC OT {event.origin_time:%Y %m %d %H %M} 0.0 Lat {event.source_latitude} "
            f"Long {event.source_longitude} Depth {event.source_depth}",
            "QUALITY Pmax 1 MFmin 1 MFmax 1 RMS 0.1 Nphs 20 Gap 90 Dist 1 Mamp 0 0 Mdur 0 0",
            "STATISTICS ExpectX 0 Y 0 Z 5 CovXX 1 XY 0 XZ 0 YY 1 YZ 0 ZZ 1 EllAz1 0 Dip1 0 "
            "Len1 1 Az2 0 Dip2 0 Len2 1 Len3 1",
            "QML_OriginQuality assocPhCt 20 usedPhCt 20 assocStaCt 10 usedStaCt 10 depthPhCt 0 "
            "stdErr 0.1 azGap 90 secAzGap 90 gtLevel - minDist 1 maxDist 50 medDist 20",
            "QML_OriginUncertainty horUnc 1 minHorUnc 1 maxHorUnc 1 azMaxHorUnc 0",
            "PHASE ID Ins Cmp On Pha FM Date HrMn Sec Err ErrMag Coda Amp Per > TTpred Res Weight "
            "StaLoc(X Y Z) SDist SAzim RAz RDip RQual Tcorr",
            *(
                f"{one.receiver} ? Z ? {one.phase} ? {one.origin_time:%Y%m%d %H%M} "
                f"{one.travel_time:.3f} GAU 0.1 0 0 0 > 1 0 1 0 0 0 10 0 0 90 9 0"
                for one in own
            ),
            "END_PHASE",
            "END_NLLOC",
            "",
        ]
    return text(folder / "a", lines, stations=_stations())


def _layers(count):
    """Depth, Vp and Vs."""
    return np.linspace([0, 5, 3], [100, 8, 4.5], count).T


def lotos_model(folder, count):
    return text(folder / "a", ["0", *rows(*_layers(count))])


def velest_model(folder, count):
    depth, vp, _ = _layers(count)
    return text(folder / "a.mod", ["Synthetic", str(count), *rows(vp, depth, [1] * count)])


def hypodd_model(folder, count):
    depth, vp, _ = _layers(count).tolist()
    return text(folder / "a", [f"Pvel: {vp}", f"Deps: {depth}", "VpVs: 1.73"])


def model96(folder, count):
    layers = rows([100 / count] * count, *_layers(count)[1:], [2.7] * count)
    return text(folder / "a", ["MODEL.01", "H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC)", *layers])


def surfer(folder, count):
    heights = np.random.default_rng(0).uniform(0, 3000, (count // 500, 500))
    head = ["DSAA", f"500 {len(heights)}", "50 56", "30 35", "0 3000"]
    return text(folder / "a", head + rows(heights))


def emc(folder, count):
    cells = gt.grid((50, 60, 30, 40), 0.1, depths=np.linspace(0, 50, count // 10_000))
    gt.synthetic.checkerboard(cells, 1, background=CRUST).tomo.export(folder / "a.nc")
    return folder / "a.nc", {}


def _records(folder, count, format):
    from obspy import Trace

    samples = np.random.default_rng(0).standard_normal(10_000).astype(np.float32)
    for number in range(count):
        header = {"station": f"ST0{number % 10}", "channel": "LHZ"}
        trace = Trace(samples, header | {"starttime": 86_400 * (18_000 + number // 10)})
        trace.write(str(folder / str(number)), format)
    return folder / "*", {"stations": _stations()}


def sac(folder, count):
    return _records(folder, count, "SAC")


def miniseed(folder, count):
    return _records(folder, count, "MSEED")


def yao_correlation(folder, count):
    lags = rows(np.arange(1000), np.random.default_rng(0).standard_normal((1000, 2)))
    for number, ends in enumerate(paths(count)):
        text(folder / f"Z.A-B{number}.dat", [*rows(ends.reshape(2, 2)[:, ::-1]), *lags])
    return folder / "*", {}


def maps(cells):
    """Phase velocities on a grid of ten rows."""
    volume = gt.synthetic.checkerboard(
        gt.grid((0, cells / 100, 0, 1), 0.1, depths=[0, 10, 30, 50]), 0.5, background=CRUST
    )
    return xr.Dataset({"velocity": volume.tomo.dispersion(PERIODS).velocity})
