"""The Hamilton filter run for many draws, and what follows from it about the regimes."""
