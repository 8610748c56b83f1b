"""Readers of file formats. Each gives a Sheet and interprets no value."""
