"""Linear algebra for the engine: dense, by conjugate gradients or LSQR, held or streamed."""
