"""Which parts and locations depend on which, and what flows between them."""
