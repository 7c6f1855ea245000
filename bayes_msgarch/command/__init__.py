"""The `bayes-msgarch` command."""
