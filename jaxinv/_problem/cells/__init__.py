"""Single values and columns: numbers, dates, units and keys."""
