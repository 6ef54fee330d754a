"""One module a format, each with a `read` function."""
