"""Interest, the commutation columns, and the factors that they give."""
