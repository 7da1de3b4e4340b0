"""Train a decoder: `python train.py model=lwr`. The same as `flextorch train`.

`model=lwr` chooses conf/model/lwr.yaml, which names the LightningModule that a Trainer then fits.
Its loss, its steps and its optimiser are in flextorch/models/lwr/module.py.
"""

import sys

from flextorch.cli import program

if __name__ == "__main__":
    sys.exit(program("train"))
