"""One module for each format that `tomo.export` writes. Each turns a model into a file's bytes."""
