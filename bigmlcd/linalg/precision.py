"""The two precisions of the eigensolver's panels, and the thresholds that follow from each."""

from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.lanes import WIDTH

# With more rows, a panel of doubles leaves the cache, and its bytes set the speed.
_MOST_DOUBLE_ROWS = 2**16


class Precision(NamedTuple):
    dtype: type[np.floating]
    #: Orthonormalising from a Gram matrix loses as many digits as its condition number has.
    well_conditioned: float
    #: The least share of a Gram matrix that its rounding leaves meaningful.
    rounding: float
    #: A direction with less than this share of a panel's length is rounding error.
    breakdown: float
    #: An overlap that is not worth removing.
    orthogonal: float
    #: A filter that lifts an eigenvalue this far would round the others away.
    most_growth: float

    @property
    def row_bytes(self) -> int:
        return WIDTH * np.dtype(self.dtype).itemsize


DOUBLE = Precision(np.float64, 1e-4, 1e-14, 1e-13, 1e-12, 1e5)
SINGLE = Precision(np.float32, 1e-2, 1e-6, 2e-7, 1e-8, 1e3)


def for_rows(n_rows: int) -> Precision:
    return DOUBLE if n_rows <= _MOST_DOUBLE_ROWS else SINGLE
