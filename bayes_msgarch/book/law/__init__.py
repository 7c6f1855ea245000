"""The joint law of a book's series. It knows nothing of positions.

Each series keeps its own forecast (`outlook`), and a copula joins them (`dependence`). A series
that cannot have a model is a regression on the others (`followers`). `joint` draws scenarios from
all that, and `bounds` says how far the doubt about the parameters moves them.
"""
