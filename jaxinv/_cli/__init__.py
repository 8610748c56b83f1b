"""The jaxinv command."""
