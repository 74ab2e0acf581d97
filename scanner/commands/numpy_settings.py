"""Keep the caller's settings of NumPy out of a public function."""

import numpy as np

# After np.seterr(all="raise"), an underflow that we expect would end a scan.
usual_numpy = np.errstate(divide="warn", over="warn", under="ignore", invalid="warn")
