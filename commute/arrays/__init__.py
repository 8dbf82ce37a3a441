"""Broadcasting, checks, pandas labels and distinct-cell evaluation. Knows no insurance."""
