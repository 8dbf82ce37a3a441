"""A book's premium rates, as a frame or a workbook."""
