"""Estimation: the samplers, the search for modes, the evidence, diagnostics and updates."""
