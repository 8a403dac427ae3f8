"""The scores of ensembles: rules, and the weightings that transform them."""
