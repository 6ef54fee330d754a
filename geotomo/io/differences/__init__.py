"""hypoDD's differential times, event lists and relocations."""

# Each format's `module[:function]`, in the order of recognition.
BY_SIGNATURE: dict[str, str] = {
    "dt.cc": "reading:read_correlations",
    "dt.ct": "reading:read_catalogue",
    "differences-csv": "table",
}
