"""How an option is declared, once, in the dataclass of whatever uses it.

The command line imports every module that declares options, so none of them may import NumPy,
Numba, Arrow or Dask at its top.
"""
