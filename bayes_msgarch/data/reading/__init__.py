"""Reads prices and returns from files as vendors and spreadsheets write them.

`grid` and `text` give cells, `layout` finds the table and columns, and `rows` reads the values.
Each step decides over the whole column, and refuses what it cannot decide.
"""
