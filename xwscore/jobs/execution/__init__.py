"""Score the pieces of a job on workers, and save them."""
