"""The daily run for a folder of saved fits."""
