"""One `Document` for all that is shown, and a renderer for each format. It knows no finance."""
