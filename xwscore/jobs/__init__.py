"""Batch jobs: from a job file to a score file."""
