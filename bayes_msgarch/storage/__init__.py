"""Saved results: their ArviZ groups, their files, and the migrations of older formats."""
