"""The one reader, which goes in two steps.

From a file to its tables: `files.read_tables`. `archives`, `text` and `workbooks` give a `Sheet` of
cells, in which `layout` finds each `Table` with its headings. This step knows nothing of what the
tables are for.

From a table to a meaning: `prices` and `several` for prices and returns, and `exogenous` and
`figures` for other dated numbers. They share `date_columns` and `rows`. Calendars and holdings have
folders of their own, and declare their columns as `roles`.

A meaning that changes a number is taken only if a heading states it or the data confirm it.
Otherwise the error shows both readings, and names the option that settles it.
"""
