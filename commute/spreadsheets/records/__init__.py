"""Policy files: CSV, Excel and Parquet, read and written a batch of rows at a time."""
