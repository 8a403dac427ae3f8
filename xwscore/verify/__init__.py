"""What follows a score: summaries, comparisons and calibration."""
