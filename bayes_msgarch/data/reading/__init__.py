"""Reads prices and returns from files as vendors and spreadsheets write them.

`archives`, `text`, `workbooks` and `grid` give cells. `layout` finds the table, with `columns` for
its names, `calendars` for its dates, and `bars` and `value_column` for its prices. `records` picks
the rows of data, `date_index` dates them, and `rows` reads their values. `bar_columns`
adds the highs and lows that belong to a close.
Each step decides over the whole column, and refuses what it cannot decide.
"""
