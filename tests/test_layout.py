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
    assert len(list(ROOT.glob("*.py"))) <= 6


def test_each_model_is_fitted_under_its_own_name():
    recipes = {path.stem for path in (ROOT / "recipes").iterdir()}
    assert {path.stem for path in ROOT.glob("conf/model/*.yaml")} <= recipes


def test_no_two_stored_classes_share_a_name():
    counts = Counter(item.__name__ for item in stored_classes())
    assert counts["Linear"] == counts["TrialDecoder"] == max(counts.values()) == 1


def test_every_moved_name_leads_to_code():
    assert all(callable(get_object(target)) for target in MOVED.values())
