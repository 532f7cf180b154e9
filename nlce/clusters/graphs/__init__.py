"""The expansion in graphs: every connected set of units, solved once for each shape."""
