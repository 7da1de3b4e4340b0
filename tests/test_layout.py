"""What the layers in pyproject.toml cannot say."""

from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
from hydra.utils import get_object

import flextorch
from flextorch.decoding.storage import stored_classes
from flextorch.released.table import MOVED

ROOT = Path(flextorch.__file__).parent


def test_no_modules_import_each_other_even_for_their_types():
    graph = grimp.build_graph("flextorch", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(graph.modules)


def test_the_top_of_the_package_is_mostly_folders():
    assert len({path.stem for path in ROOT.glob("*.py")} - {"lightning"}) <= 6


def test_each_model_is_fitted_under_its_own_name():
    models = {path.stem for path in (*ROOT.glob("models/*"), *ROOT.glob("models/imagery/*"))}
    assert {path.stem for path in ROOT.glob("conf/model/*.yaml")} <= models


def test_each_module_lies_in_its_models_folder_with_its_loss_and_its_step():
    for name in set(flextorch.lightning.__all__) - {"DataModule"}:
        module = getattr(flextorch.lightning, name)
        assert module.__module__ == f"flextorch.models.{module.name}.module"
        assert {"loss", "training_step", "configure_optimizers"} <= vars(module).keys()


def test_no_two_stored_classes_share_a_name():
    counts = Counter(item.__name__ for item in stored_classes())
    assert counts["Linear"] == counts["TrialDecoder"] == max(counts.values()) == 1


def test_every_moved_name_leads_to_code():
    assert all(callable(get_object(target)) for target in MOVED.values())
