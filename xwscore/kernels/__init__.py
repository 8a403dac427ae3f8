"""NumPy arrays in, NumPy arrays out. Internal."""
