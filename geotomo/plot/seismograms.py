"""Figures of waveforms: record sections, FTAN images, and raw against cleaned."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from geotomo.errors import GeotomoError, listing, whole_number
from geotomo.plot import style
from geotomo.schema.registry import MeasurementStatus
from geotomo.schema.selection import select
from geotomo.schema.validation import arcs_of, validate
from geotomo.waveforms.datasets import as_correlations, as_records, spacing
from geotomo.waveforms.dispersion_curves import sample_ridge
from geotomo.waveforms.frequency_time import FrequencyTimeAnalysis, FtanOptions
from geotomo.waveforms.path_geometry import check_interval, geodesics, slowest_velocity
from geotomo.waveforms.paths import build_paths
from geotomo.waveforms.picking import apply_thresholds, check_options, check_thresholds
from geotomo.waveforms.signal_processing import detrend, resample
from geotomo.waveforms.signal_window import UnusableWaveform

_MAX_TRACES = 60


def record_section(
    data: xr.Dataset,
    *,
    periods: Any = None,
    component: str | None = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Axes:
    """Waveforms against distance, each scaled to its own peak; noise records one above another.

    `periods` band-passes them. `component` is by default the first, or Z. Of very many
    waveforms, 60 are drawn, evenly spread in distance.
    """
    data = validate(select(data, selection), "waveforms")
    section = _of_correlations if "cross_correlation" in data else _of_records
    values, starts, heights, names, component = section(data, component and component.upper())
    axis = values.dims[1]
    delta, by_distance = spacing(data, str(axis)), names is None
    order = np.argsort(heights)
    if len(order) > _MAX_TRACES:
        even = np.linspace(heights.min(), heights.max(), _MAX_TRACES)
        order = order[np.unique(np.searchsorted(heights[order], even))]
    band = None if periods is None else check_interval(periods, "s", "periods")
    reach = (
        1.5 * heights.max() / slowest_velocity(heights.max())
        if by_distance and heights.any()
        else np.inf
    )
    size = max(np.ptp(heights) / min(len(order), 25), 0.05 * heights.max()) if by_distance else 0.5
    lines = []
    for row, samples in zip(order, values[order].values, strict=True):
        time = starts[row] + delta * np.arange(len(samples))
        shown = np.abs(time) <= reach
        trace = _filtered(samples, delta, band)[shown]
        peak = np.fmax.reduce(np.abs(trace), initial=0) or 1
        lines.append(np.column_stack([time[shown], heights[row] + size * trace / peak]))
    ax = style.new_axes(ax, (6.4, 5))
    ax.add_collection(LineCollection(lines, colors=style.INK, linewidths=0.5, rasterized=True))
    ax.margins(x=0, y=0.02)
    ax.autoscale_view()
    if names is not None:
        ax.set_yticks(heights[order], names[order], size=7)
    text = component + (f", {band[0]:g} to {band[1]:g} s" if band else "")
    ax.set(
        xlabel="Lag (s)"
        if axis == "lag"
        else f"Time since {'origin' if by_distance else 'start'} (s)",
        ylabel="Distance (km)" if by_distance else None,
        title=text + " (synthetic)" * bool(data.attrs.get("synthetic")),
    )
    return ax


def _of_correlations(data: xr.Dataset, component: str | None) -> tuple[Any, ...]:
    data = as_correlations(data, "record_section")
    data = select(data, {"component": component or data["component"].values[0]})
    if data.sizes.get("day", 1) > 1:
        raise GeotomoError("these are daily correlations; stack them first, or select one day")
    values = data["cross_correlation"].variable.isel(day=0, missing_dims="ignore")
    starts = np.full(data.sizes["ray"], float(data["lag"][0]))
    return values, starts, arcs_of(data).length, None, str(data["component"].values)


def _of_records(data: xr.Dataset, component: str | None) -> tuple[Any, ...]:
    data, traces = as_records(data, "record_section")
    held = traces["component"].unique().tolist()
    component = component or ("Z" if "Z" in held else held[0])
    if component not in held:
        raise GeotomoError(f"there is no component {component}, only {listing(held)}")
    traces = traces[traces["component"] == component]
    values = data["waveform"].variable[traces.index]
    if traces[["event_time", "station_latitude"]].isna().any(axis=None):
        names = traces["station"] + traces["start_time"].dt.strftime(" %Y-%m-%d %H:%M")
        return values, np.zeros(len(traces)), -np.arange(len(traces)), names.to_numpy(), component
    ends = (
        traces[[f"{end}_longitude", f"{end}_latitude"]].values.T for end in ("event", "station")
    )
    starts = (traces["start_time"] - traces["event_time"]).dt.total_seconds().to_numpy()
    return values, starts, geodesics(next(ends), next(ends))[0], None, component


def _filtered(samples: np.ndarray, delta: float, band: tuple[float, float] | None) -> np.ndarray:
    known = np.isfinite(samples)
    level = np.zeros(len(samples))
    level[known] = detrend(samples[known]) if known.any() else 0
    if band:
        level = resample(level, delta, 0, delta, len(level), band)
    return np.where(known, level, np.nan)


def ftan(
    data: xr.Dataset,
    periods: Any,
    *,
    ray: int | None = None,
    wave: str | None = None,
    velocities: Any = None,
    min_snr: float = 7.0,
    min_wavelengths: float = 3.0,
    alpha: float | None = None,
    filters: int = 64,
) -> list[Axes]:
    """One ray's FTAN image with its picks, before and after cleaning. Options are `tomo.ftan`'s.

    `ray` is a label of its picks. Each filter's envelope is scaled to its own peak. The image
    stands at the filters' periods, and picks at their instantaneous ones, so the two part where
    the spectrum is steep. Crosses are measurements that a cut rejects.
    """
    settings = check_options(data, periods, velocities=velocities, alpha=alpha, filters=filters)
    analysis, title = _analysis(data, settings, ray, wave)
    figure = plt.figure(figsize=(9.5, 4.2), layout="constrained")
    axes = list(figure.subplots(1, 2, sharex=True, sharey=True))
    passes = {
        "As recorded": (analysis.spectrum, analysis.basic),
        "Cleaned": (analysis.cleaned_spectrum, analysis.matched),
    }
    distance = analysis.distance
    asked = settings.periods
    found = []
    for ax, (name, (spectrum, ridge)) in zip(axes, passes.items(), strict=True):
        envelopes, step = analysis.envelopes(spectrum, oversampling=4)
        time = step * np.arange(envelopes.shape[1])
        shown = (time >= analysis.window.start) & (time <= analysis.window.end)
        image = envelopes[:, shown] / np.maximum(envelopes[:, shown].max(axis=1)[:, None], 1e-30)
        if name == "Cleaned":
            image[~analysis.on_ridge] = 0
        axis = 2 * np.pi / analysis.centres, distance / time[shown]
        mesh = ax.pcolormesh(
            *axis, image.T, cmap=cm.batlow, vmin=0, vmax=1, shading="gouraud", rasterized=True
        )
        curve = sample_ridge(analysis, ridge, asked)
        cuts = check_thresholds(min_snr, min_wavelengths)
        picks = apply_thresholds(curve, distance, asked, cuts, group_time=curve.time)
        cut = picks["measurement_status"] != MeasurementStatus.PICKED
        ax.plot(asked[cut], distance / curve.time[cut], "x", color="0.15", ms=4, label="rejected")
        ax.errorbar(
            asked,
            picks["velocity"],
            picks["velocity_std"],
            fmt="o",
            color="k",
            mfc="w",
            ms=4,
            lw=0.8,
            label="picks",
        )
        ax.set(title=name, xlabel="Period (s)", xscale="log")
        found += [*picks["velocity"][~cut]]
    limits = np.array([axis[1].min(), axis[1].max()])
    axes[0].set_ylim(*np.clip([0.6 * min(found), 1.4 * max(found)], *limits) if found else limits)
    axes[0].set_xlim(*np.clip([asked[0] / 1.15, asked[-1] * 1.15], axis[0].min(), axis[0].max()))
    axes[0].set_ylabel("Group velocity (km/s)")
    axes[0].xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    axes[0].xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes[0].xaxis.set_minor_formatter(NullFormatter())
    axes[1].legend(loc="lower right", fontsize=8)
    figure.colorbar(mesh, ax=axes, label="Envelope over its peak", pad=0.02)
    figure.suptitle(title)
    return axes


def cleaned(
    data: xr.Dataset,
    periods: Any,
    *,
    ray: int | None = None,
    wave: str | None = None,
    velocities: Any = None,
    alpha: float | None = None,
    filters: int = 64,
    ax: Axes | None = None,
) -> Axes:
    """One ray's waveform within the filters' band, and the mode that `tomo.clean` keeps of it."""
    settings = check_options(data, periods, velocities=velocities, alpha=alpha, filters=filters)
    analysis, title = _analysis(data, settings, ray, wave)
    time = np.arange(0, analysis.window.end, analysis.delta)
    raw, kept = (
        analysis.waveform(one, len(time)) for one in (analysis.spectrum, analysis.cleaned_spectrum)
    )
    ax = style.new_axes(ax, (7, 3.2))
    ax.plot(time, raw / np.abs(raw).max(), color="0.65", linewidth=1.6, label="as recorded")
    ax.plot(time, kept / np.abs(raw).max(), color=style.ACCENT, linewidth=0.8, label="cleaned")
    ax.set(xlabel="Time (s)", ylabel="Relative amplitude", title=title, xlim=time[[0, -1]])
    ax.legend(frameon=False)
    return ax


def _analysis(
    data: xr.Dataset, settings: FtanOptions, ray: int | None, wave: str | None
) -> tuple[FrequencyTimeAnalysis, str]:
    paths = build_paths(data, wave, settings, ellipsoid=True)
    labels, wave = paths.rays["ray"].values, next(iter(paths.components))
    rows = np.flatnonzero(labels == (labels if ray is None else whole_number("ray", ray)))
    if len(np.unique(labels[rows])) != 1:
        raise GeotomoError(f"choose a ray with ray=, one of {listing(labels, 12)}")
    row = int(rows[0])
    source, receiver = (paths.rays[end].values[row] for end in ("source", "receiver"))
    title = f"{source} to {receiver}, {paths.distance[row]:,.4g} km, {wave.title()} waves"
    samples = paths.loader(wave, slice(row, row + 1))()[0]
    try:
        analysis = FrequencyTimeAnalysis(samples, paths.delta, paths.distance[row], settings)
    except UnusableWaveform as unusable:
        reason = unusable.status.name.lower().replace("_", " ")
        raise GeotomoError(f"there is nothing to draw for {title}: {reason}") from None
    return analysis, title + " (synthetic)" * bool(data.attrs.get("synthetic"))
