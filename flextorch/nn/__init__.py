"""The papers' modules and the feature stages, built from sizes, for a training loop of your own.

A `Stage` maps a chunk and a state to a chunk and a state; the others are plain modules.
"""

from flextorch.models.lwr.network import LWR
from flextorch.models.multitask.network import Multitask
from flextorch.nn.features import AR, Bands, Gabor
from flextorch.nn.snds import SNDS
from flextorch.stage import Stage

__all__ = ["AR", "LWR", "SNDS", "Bands", "Gabor", "Multitask", "Stage"]
