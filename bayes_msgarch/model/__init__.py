"""Means, variances, innovations, switching and priors, and the likelihood that joins them."""
