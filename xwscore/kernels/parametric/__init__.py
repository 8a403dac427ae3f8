"""Parametric distributions and their scores on NumPy arrays. `xwscore.dist` gives them labels.

Arrays have the cases of one block on their first axis, or length 1 there for all cases alike.
A parameter or an observation is a column, and none is NaN.

A `family.Family` is a plain distribution, and a `predictive.Predictive` is one after any censoring
and truncation. A score takes a closed form where one holds and keeps its digits. Elsewhere that
gives NaN, and `rows.patch` fills in just those cases by quadrature: `panels` finds where to
integrate, and `nodes` turns a distribution into weighted points.
"""
