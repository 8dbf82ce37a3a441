"""Ways to check a figure: explanations, live workbooks and charts."""
