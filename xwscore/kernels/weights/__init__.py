"""Weight and chaining functions on NumPy arrays. `xwscore.weights` gives them labels."""
