"""NUTS, adaptive Metropolis, jumps between modes, regime order and convergence."""
