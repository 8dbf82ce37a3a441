"""Life tables in files: found among cells, as XTbML, in our own format, and by name."""
