"""Doubts about a result, as data, and their words for each reader."""
