"""The sums behind calibration diagnostics, and significance tests."""
