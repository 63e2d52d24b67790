"""`python -m fracgen` is the `fracgen` command."""

import sys

from fracgen.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
