"""Scheduled events: as people keep them, and as they fall among a series' returns."""
