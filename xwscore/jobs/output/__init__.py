"""From the finished parts of a job to its score file."""
