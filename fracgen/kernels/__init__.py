"""The walk over cells, and building, caching and loading the kernels that it calls."""

import os
import sys

# In a checkout, the compiled walk may be the one that `pip install .` put elsewhere.
__path__ += [os.path.join(entry, "fracgen", "kernels") for entry in sys.path if entry]
