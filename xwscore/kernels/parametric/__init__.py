"""Parametric distributions and their scores on NumPy arrays. `xwscore.dist` gives them labels.

Arrays have the cases of one block on their first axis, or length 1 there for all cases alike.
A parameter or an observation is a column, and none is NaN.
"""
