"""Readers of earthquake catalogues and their picks."""

# Each format's `module[:function]`, in the order of recognition.
BY_SIGNATURE: dict[str, str] = {
    "quakeml": "obspy_formats:quakeml",
    "seiscomp": "obspy_formats:seiscomp",
    "isf": "isf",
    "nordic": "nordic",
    "nonlinloc": "nonlinloc:read_hyp",
    "nonlinloc-obs": "nonlinloc:read_obs",
    "hypoinverse": "hypoinverse",
    "velest": "velest",
    "hypodd": "hypodd",
    "tomodd": "tomodd",
    "tomoatt": "tomoatt",
    "obspy-events": "obspy_formats:other",
}
BY_SHAPE: dict[str, str] = {
    "lotos": "lotos",
}
