"""Readers of 1-D models, volumes and grids."""

# Each format's `module[:function]`, in the order of recognition.
BY_SIGNATURE: dict[str, str] = {
    "emc": "emc",
    "surfer": "surfer",
    "velest-model": "velest",
    "hypodd-model": "hypodd",
    "hypodd-inp": "hypodd_control",
    "model96": "model96",
    "nd": "taup:read_nd",
    "tvel": "taup:read_tvel",
    "xyz": "grid_table",
    "model-table": "table",
}
BY_SHAPE: dict[str, str] = {
    "tomodd-model": "tomodd",
    "lotos-model": "lotos",
    "crh": "hypoinverse",
}
