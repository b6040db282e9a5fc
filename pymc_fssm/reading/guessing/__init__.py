"""Propose a recipe for a sheet, from its words, its numbers and the user's options.

The stages are: `find_sheet` (the header, the periods and the data rows), `layout` (the lines that
could be groups), `choice` (those that are), `meaning` (what their numbers are), `beside` (the
figures that go with them) and `blocks` (all that as a recipe). `series` runs them.
"""
