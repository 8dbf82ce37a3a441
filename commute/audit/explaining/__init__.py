"""The parts of an explanation: formulas, columns, factors, steps and their layout."""
