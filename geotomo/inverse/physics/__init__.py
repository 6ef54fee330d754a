"""Data terms and blocks for the kinds of data that geotomo knows."""
