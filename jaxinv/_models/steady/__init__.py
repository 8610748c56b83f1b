"""The limit max_changes, for any model whose parts share their targets."""
