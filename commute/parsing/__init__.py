"""What people type, as values: numbers, rates, dates, sexes, patterns; and the table of fields."""
