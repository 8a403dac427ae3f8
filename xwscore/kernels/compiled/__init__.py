"""Compiled twins of the NumPy kernels. Importing any module here needs numba.

The kernels are serial and release the GIL, so threads come from the caller or from dask. They are
compiled on first need and kept on disk by `xwscore.kernels.cache`. `xwscore.kernels.engine` decides
when they run.
"""
