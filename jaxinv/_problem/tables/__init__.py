"""From a table's source to its known columns."""
