"""Importance sampling, which carries a posterior forward by new returns."""
