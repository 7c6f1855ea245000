"""Many series at once: their fits, the morning run and its record."""
