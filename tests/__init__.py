import warnings

# On Python 3.11, importing ObsPy warns of its own use of importlib.
with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import obspy  # noqa: F401
