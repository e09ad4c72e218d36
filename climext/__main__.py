"""`python -m climext`."""

import sys

from climext._cli import main

if __name__ == "__main__":
    sys.exit(main())
