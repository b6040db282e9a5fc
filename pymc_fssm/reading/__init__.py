"""From a file to checked numbers, a stage a module: grid, sheet, layout, labels, meaning."""
