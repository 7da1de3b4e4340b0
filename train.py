"""Train a decoder: `python train.py model=lwr`. The same as `flextorch train`."""

import sys

from flextorch.cli import program

if __name__ == "__main__":
    sys.exit(program("train"))
