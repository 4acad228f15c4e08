"""`python -m physfw`, the same as the command `physfw`."""

import sys

from physfw.cli import main

if __name__ == "__main__":
    sys.exit(main())
