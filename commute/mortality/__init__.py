"""Life, select, generational and decrement tables, laws, two lives and fractional ages."""
