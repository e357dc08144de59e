"""The Numba options, and the small kernels that several layers use."""
