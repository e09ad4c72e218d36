"""`python -m climext`."""

import sys

from climext._cli import launch

if __name__ == "__main__":
    sys.exit(launch())
