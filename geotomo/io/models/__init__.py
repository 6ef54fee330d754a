"""Readers of 1-D models, volumes and grids."""

# Each format's `module[:function]`, in the order of recognition.
BY_SIGNATURE: dict[str, str] = {
    "emc": "emc",
    "surfer": "surfer",
    "velest-model": "velest",
    "hypodd-model": "hypodd",
    "model96": "model96",
}
BY_SHAPE: dict[str, str] = {
    "lotos-model": "lotos",
}
