"""Rate books: from a TOML file or keywords to priced cells, a workbook and a CSV file."""
