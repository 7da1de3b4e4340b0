"""Train a decoder: `python train.py model=lwr`. The same as `flextorch train`."""

import sys

from flextorch.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
