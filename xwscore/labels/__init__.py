"""Conventions, alignment and the bridge from labelled data to kernels. Internal."""
