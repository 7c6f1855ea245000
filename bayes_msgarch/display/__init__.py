"""Models and results as text and tables, for a terminal or a notebook."""
