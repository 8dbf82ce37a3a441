"""From a grid of cells to the tables in it: their labels, the choice of one, its checks.

number_grid parses the cells; age_axes finds the ages; age_series labels each column beside them;
candidates says what a column holds, from label_meanings and shapes; search gathers the candidates
of a file; choice picks one. The modules named *_columns build a table from it, after column_checks.
"""
