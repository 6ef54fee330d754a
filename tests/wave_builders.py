"""Synthetic seismograms, summed from analytic dispersion laws. Nothing here uses geotomo's FTAN."""

import numpy as np
import obspy
import pandas as pd
import xarray as xr
from obspy.geodetics import gps2dist_azimuth
from scipy import special

import geotomo as gt

START = obspy.UTCDateTime(2020, 3, 1)


def rayleigh(period):
    """A crust's phase velocity, with a group-velocity minimum near 17 s."""
    return 3.0 + 1.0 / (1 + (24 / period) ** 2.5)


def love(period):
    return 3.3 + 1.2 / (1 + (28 / period) ** 2)


def overtone(period):
    return 4.2 + 0.4 / (1 + (12 / period) ** 2)


def group(law, period):
    """dω/dk by a centred difference."""
    low, high = 0.9999 / np.asarray(period, float), 1.0001 / np.asarray(period, float)
    return (high - low) / (high / law(1 / high) - low / law(1 / low))


def hump(period, centre, width):
    return np.exp(-(np.log(period / centre) ** 2) / (2 * width**2))


def axis(count, delta):
    frequency = np.fft.rfftfreq(count, delta)
    frequency[0] = 1e-9
    return frequency, 1 / frequency


def geodesic(a, b):
    """km, azimuth and back-azimuth between two (longitude, latitude)."""
    metres, azimuth, back = gps2dist_azimuth(a[1], a[0], b[1], b[0])
    return metres / 1000, azimuth, back


def correlations(lengths, *, component="ZZ", noise=0.0, second=0.0, scale=1.0, seed=0, law=None):
    """Correlations along the equator of an even noise field: J0 for ZZ, and J0 - J2 for TT.

    `second` is an overtone's amplitude, and `scale` shrinks the lengths and times together.
    """
    count, rng, rows = 4096, np.random.default_rng(seed), []
    frequency, period = axis(count, 1.0)
    law = law or (love if component == "TT" else rayleigh)
    source = hump(period, 16, 0.8)
    for length in lengths:
        spectrum = 0
        for mode, amplitude in ((law, source), (overtone, second * source * hump(period, 9, 0.35))):
            turns = 2 * np.pi * frequency * length / mode(period)
            spectrum += amplitude * (special.j0(turns) - (component == "TT") * special.jv(2, turns))
        wave = np.fft.fftshift(np.fft.irfft(spectrum))
        hiss = np.fft.irfft(
            np.fft.rfft(rng.standard_normal(count)) * source / np.sqrt(frequency + 0.01)
        )
        rows.append((wave / np.abs(wave).max() + noise * hiss / hiss.std())[1:])
    east = np.degrees(np.array(lengths) * scale / 6378.137)
    rays = gt.rays(
        source_longitude=0, source_latitude=0, receiver_longitude=east, receiver_latitude=0
    )
    data = rays.assign(cross_correlation=(("ray", "lag"), np.array(rows)))
    lag = scale * np.arange(1 - count // 2, count // 2)
    return data.assign_coords(lag=lag, component=component).assign_attrs(synthetic=1)


def trace(values, station, channel, start=START, delta=1.0, location=""):
    header = {"network": "XX", "station": station, "channel": channel, "location": location}
    return obspy.Trace(
        np.asarray(values, np.float32), header | {"starttime": start, "delta": delta}
    )


def station_list(places):
    rows = [(name, *place) for name, place in places.items()]
    return pd.DataFrame(rows, columns=["station", "longitude", "latitude"])


def earthquake(event, places, *, noise=0.0, second=0.0, seed=0, speed=1.0):
    """Z, N and E of Rayleigh and Love waves. Each station's clock ticks a little off the
    origin's."""
    count, rng, stream = 4096, np.random.default_rng(seed), obspy.Stream()
    frequency, period = axis(count, 1.0)
    origin = obspy.UTCDateTime(event["time"])
    # The earthquake has a phase of its own.
    source = hump(period, 28, 0.8) * np.exp(1j * (1.0 + 0.3 * np.log(period)))
    for name, place in places.items():
        length, _, back = geodesic((event["longitude"], event["latitude"]), place)
        late, heading = rng.uniform(0, 1), np.radians(back + 180)

        def wave(law, amplitude=1.0, length=length, late=late):
            delay = length / (speed * law(period)) - late
            return np.fft.irfft(amplitude * source * np.exp(-2j * np.pi * frequency * delay))

        up = wave(rayleigh) + wave(overtone, second * hump(period, 15, 0.35))
        radial, transverse = wave(rayleigh, 0.7j), wave(love)
        north = radial * np.cos(heading) - transverse * np.sin(heading)
        east = radial * np.sin(heading) + transverse * np.cos(heading)
        for letter, values in zip("ZNE", (up, north, east), strict=True):
            hiss = noise * np.abs(up).max() * rng.standard_normal(count)
            stream += trace(values + hiss, name, f"LH{letter}", origin + late)
    return stream


def noise_field(places, days, *, waves=60, seed=0, count=2**14, horizontals=False, azimuths=None):
    """Plane waves of random phase from many directions, `count` seconds a day."""
    rng, stream = np.random.default_rng(seed), obspy.Stream()
    frequency, period = axis(count, 1.0)
    source = hump(period, 10, 0.7)
    centre = tuple(np.mean(list(places.values()), axis=0))
    polar = np.array(
        [geodesic(centre, place)[:2] if place != centre else (0, 0) for place in places.values()]
    )
    for day in range(days):
        spectra = np.zeros((len(places), 3, len(frequency)), complex)
        headings = azimuths or (np.arange(waves) + rng.uniform()) * 360 / waves
        for heading in np.radians(headings):
            along = polar[:, 0] * np.cos(np.radians(polar[:, 1]) - heading)
            for law in (rayleigh, love)[: 1 + horizontals]:
                random = rng.standard_normal((len(frequency), 2)) @ [1, 1j] * source
                field = random * np.exp(-2j * np.pi * along[:, None] * frequency / law(period))
                north, east = np.cos(heading), np.sin(heading)
                motion = (1, 0.7j * north, 0.7j * east) if law is rayleigh else (0, -east, north)
                spectra += field[:, None] * np.array(motion)[:, None]
        for name, station in zip(places, np.fft.irfft(spectra), strict=True):
            for letter, values in zip("ZNE"[: 1 + 2 * horizontals], station, strict=False):
                stream += trace(values, name, f"LH{letter}", START + 86400 * day)
    return stream


def read(stream, places, **hints):
    return gt.read(stream, stations=station_list(places), **hints).assign_attrs(synthetic=1)


def errors(picks, law):
    """Picks over the truth, less one."""
    truth = law(picks.period.values) if picks.velocity_type == "phase" else group(law, picks.period)
    return picks.velocity / xr.DataArray(truth, dims="period") - 1
