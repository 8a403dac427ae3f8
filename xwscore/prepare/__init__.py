"""Make both sides the same quantity: periods, units, grids and climates."""
