"""From a grid of cells to the tables in it: their labels, the choice of one, its checks."""
