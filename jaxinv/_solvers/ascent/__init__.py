"""The method `lagrangian`, on a table of policies."""
