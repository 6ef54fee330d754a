"""Readers of dispersion picks and curves."""

# Each format's `module[:function]`, in the order of recognition.
BY_SIGNATURE: dict[str, str] = {
    "dinver": "dinver",
    "surf96": "surf96",
    "ellipticity": "ellipticity",
    "gpdc": "gpdc",
    "geopsy": "geopsy",
    "swprepost": "swprepost",
    "period-columns": "period_columns",
    "dsurftomo": "dsurftomo",
}
BY_SHAPE: dict[str, str] = {
    "geopsy-bare": "geopsy:read_bare",
    "mctomo": "mctomo",
    "fmst": "fmst",
    "yao": "yao",
    "barmin": "barmin",
    "plain": "plain",
}
