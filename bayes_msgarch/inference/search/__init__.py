"""The search for the posterior's modes and for the maximum of the likelihood."""
