"""The score functions, which the top-level package exports."""
