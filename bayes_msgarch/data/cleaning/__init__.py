"""Mends the errors that the data prove, so that no model sees them.

`idle_rows` finds the rows on which nothing was traded, and `jumps` weighs each huge return as an
error against a real move. `mending` applies both. `marks` carries the user's word and any further
evidence along with a series.
"""
