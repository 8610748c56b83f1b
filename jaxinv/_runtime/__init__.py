"""How array programs run: precision, chunks and devices."""
