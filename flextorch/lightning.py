"""The models as LightningModules, and the DataModule that feeds them.

They are what `train.py` trains. Each module's loss, steps and optimiser are in the `module.py` of
its model's folder.
"""

from flextorch.models.deep_lwr.module import DeepLWR
from flextorch.models.lwr.module import LWR
from flextorch.models.multitask.module import Multitask
from flextorch.models.net.module import Net
from flextorch.models.snds.module import SNDS
from flextorch.training.datamodule import DataModule

__all__ = ["LWR", "SNDS", "DataModule", "DeepLWR", "Multitask", "Net"]
