"""Our own versioned format, in which every kind of table is written and read back."""
