"""Results as people read them: terminal, files and HTML."""
