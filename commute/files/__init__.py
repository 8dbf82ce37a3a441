"""Everything that touches a file: reading, the catalogue and writing."""
