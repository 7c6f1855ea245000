"""Checks on an estimate: convergence, limits that bind, and extreme draws."""
