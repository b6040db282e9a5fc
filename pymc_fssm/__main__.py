"""Run the command line as ``python -m pymc_fssm``."""

import sys

from pymc_fssm.cli import main

if __name__ == "__main__":
    sys.exit(main())
