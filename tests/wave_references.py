"""Picks of the real waveforms beside the peers' curves. The benchmark reports the same figures."""

import numpy as np
import pandas as pd

import geotomo as gt


def differences(picks, reference, column, row_of):
    """The peer's points at three wavelengths or more, with our relative `difference` or NaN.

    `row_of` gives the row of our picks for each of the peer's `file` names.
    """
    far = reference[reference["dist_km"] >= 3 * reference["period"] * reference[column]].copy()
    for name, points in far.groupby("file"):
        curve = picks.velocity.values[row_of[name]] if name in row_of else picks.period * np.nan
        ours = np.interp(points["period"], picks.period, curve, np.nan, np.nan)
        far.loc[points.index, "difference"] = (ours / points[column] - 1).abs()
    return far


def aftan_pair(folder):
    folder = folder / "aftan_pair"
    periods, types = np.geomspace(5, 30, 80), ["group", "phase"]
    picks = gt.read(folder / "*.SAC").tomo.ftan(periods, velocity_type=types)
    rows = np.loadtxt(next(folder.glob("*_2_DISP.1")))[:, 2:5]
    reference = pd.DataFrame(rows, columns=["period", *types]).assign(file=0, dist_km=223.9)
    return {one: differences(picks.sel(velocity_type=one), reference, one, {0: 0}) for one in types}


def sweden(folder):
    folder, found = folder / "sweden_noise", {}
    picks = gt.read(folder / "*/*.sac").tomo.ftan(
        np.geomspace(2.9, 33, 120), velocity_type=["group", "phase"]
    )
    pairs = list(zip(picks.source.values, picks.receiver.values, strict=True))
    for kind, table in (("group", "aftan_group"), ("phase", "gspecdisp_phase")):
        reference = pd.read_csv(folder / f"{table}.csv")
        for wave, code in (("rayleigh", "ZZ"), ("love", "TT")):
            rows = {f"{code}/{a}_{b}_{code.lower()}.sac": row for row, (a, b) in enumerate(pairs)}
            ours, theirs = (
                picks.sel(wave=wave, velocity_type=kind),
                reference["file"].str[:2] == code,
            )
            found[f"{code} {kind}"] = differences(ours, reference[theirs], f"{kind}_velocity", rows)
    return found


def oaxaca(folder):
    folder, periods = folder / "oaxaca_earthquake", np.geomspace(11, 101, 120)
    records = gt.read(folder / "*.LHZ")
    group, phase = records.tomo.ftan(periods), records.tomo.two_station(periods)
    aftan, seislib = (
        pd.read_csv(folder / f"{name}.csv") for name in ("aftan_group", "seislib_two_station")
    )
    aftan["file"] = "TA." + aftan["file"].str.extract(r"TA_(\w+)")[0]
    seislib["file"] = [
        f"TA.{min(pair)} TA.{max(pair)}" for pair in seislib[["sta1", "sta2"]].values
    ]
    stations = {name: row for row, name in enumerate(group.receiver.values)}
    pairs = {
        name: row for row, name in enumerate(phase.source.values + " " + phase.receiver.values)
    }
    return {
        "group": differences(group, aftan, "group_velocity", stations),
        "two-station phase": differences(phase, seislib, "phase_velocity", pairs),
    }
