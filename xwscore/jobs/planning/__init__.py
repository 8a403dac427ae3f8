"""Check a job against its files' headers, and cut it into pieces."""
