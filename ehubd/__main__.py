"""Let `python -m ehubd` stand for `ehubd`."""

import sys

from ehubd.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
