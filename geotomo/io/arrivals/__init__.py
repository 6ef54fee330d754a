"""Readers of earthquake catalogues and their picks."""

# Each format's `module[:function]`, in the order of recognition.
BY_SIGNATURE: dict[str, str] = {
    "quakeml": "catalogues:quakeml",
    "nordic": "catalogues:nordic",
    "nonlinloc": "catalogues:nonlinloc",
    "velest": "velest",
    "hypodd": "hypodd",
}
BY_SHAPE: dict[str, str] = {
    "lotos": "lotos",
}
