"""The tests, losses and rankings. They see a `Track`, and never a model."""
