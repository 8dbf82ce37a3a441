"""The TOML book: risk classes, products and assumptions."""
