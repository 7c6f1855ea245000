"""The samplers: NUTS, adaptive Metropolis, jumps between modes, and PyMC's own."""
