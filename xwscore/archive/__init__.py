"""Files in, score files out: opening archives, and running jobs on them."""
