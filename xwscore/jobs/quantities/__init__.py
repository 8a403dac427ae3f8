"""The quantity that a job scores, made from what its files store."""
