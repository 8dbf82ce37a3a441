"""The version, apart so that any layer can state it."""

__version__ = "0.1.0"
