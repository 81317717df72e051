"""`python -m mqh_opt` is the `mqh` command."""

import sys

from mqh_opt.cli import main

if __name__ == "__main__":
    sys.exit(main())
