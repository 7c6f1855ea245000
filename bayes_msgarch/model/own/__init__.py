"""Models that users write: `interface` is what they subclass, and the rest derives all else."""
