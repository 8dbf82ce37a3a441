"""From the bytes of a file to grids of cells. Knows nothing of life tables."""
