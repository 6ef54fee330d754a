"""Readers of dispersion picks and curves."""

# Each format's `module[:function]`, in the order of recognition.
BY_SIGNATURE: dict[str, str] = {
    "surf96": "surf96",
    "period-columns": "period_columns",
    "dsurftomo": "dsurftomo",
}
BY_SHAPE: dict[str, str] = {
    "mctomo": "mctomo",
    "fmst": "fmst",
    "yao": "yao",
    "barmin": "barmin",
    "plain": "plain",
}
