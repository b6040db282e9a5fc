"""Run the command line as ``python -m pymc_fssm``."""

import sys

from pymc_fssm.cli import run

if __name__ == "__main__":
    sys.exit(run())
