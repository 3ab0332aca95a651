"""The segment cycle: columns are cut into segments, and the graph of those is coarsened algebraically."""
