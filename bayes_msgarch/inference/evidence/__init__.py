"""The evidence for a model: its marginal likelihood, and information criteria."""
