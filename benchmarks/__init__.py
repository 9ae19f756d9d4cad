"""Speed, memory and fault measurements. Run them with `make bench`."""

import os

# Peers get the same single thread as a runner. This must precede the import of NumPy.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
