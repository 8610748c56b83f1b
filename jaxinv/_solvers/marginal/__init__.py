"""The methods that add stock step by step."""
