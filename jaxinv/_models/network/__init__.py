"""A tree of warehouses with customers, lots, laterals, reserves and emergency orders."""
