"""The compiled log posterior, as the samplers and the optimiser call it."""
