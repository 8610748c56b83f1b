"""Lead times and review periods, from the tables `supply` and `receipts`."""
