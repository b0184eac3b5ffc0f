"""`Raster.mse` for integer samples, several times as fast, for code that has numba loaded."""

import numpy as np

from imgarch.toolkit.jit import kernel
from imgarch.values.raster import Samples


def mean_squared_error(ours: Samples, theirs: Samples) -> float:
    ours, theirs = ours.reshape(-1), theirs.reshape(-1)
    # Some are read-only already, and each kind would be compiled apart.
    ours.flags.writeable = theirs.flags.writeable = False
    return _squared_error(ours, theirs) / ours.size


@kernel
def _squared_error(ours: Samples, theirs: Samples) -> int:
    total = 0
    for i in range(len(ours)):
        error = np.int64(ours[i]) - np.int64(theirs[i])
        total += int(error * error)
    return total
