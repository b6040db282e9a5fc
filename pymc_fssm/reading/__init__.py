"""From a publisher's file to checked numbers.

A file becomes a `Grid` of text. `guessing` proposes a recipe for it, unless the user has one, and
`recipes` reads the grid as that recipe says. Rows and columns count from 0 throughout.
"""
