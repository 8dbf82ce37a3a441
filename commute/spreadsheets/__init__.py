"""Files to cells, and cells to workbooks and CSV. Knows no insurance."""
