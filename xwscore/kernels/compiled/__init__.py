"""Compiled twins of the NumPy kernels.

The kernels are serial and release the GIL, so threads come from the caller or from dask. They are
compiled on first need and kept on disk by `xwscore.kernels.cache`. `xwscore.kernels.engine` decides
when they run.

Importing numba takes as long as scoring a gigabyte, and code from disk needs only llvmlite. So only
`compiler` and the modules in `intrinsics` import numba, and they load when something compiles.
"""
