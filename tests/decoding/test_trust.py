"""Whatever a decoder file names, it gets only flextorch's stages and classes of trusted modules."""

import sys
from contextlib import suppress

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from flextorch import InputError
from flextorch.decoding.storage import rebuild, stored_classes

SOURCES = {
    "trusted/__init__.py": """
import torch, trustedtoo
from torch import nn
from trustedtoo import Foreign
from trusted.inner import Moved

class Own(nn.Module):
    held, library = Foreign, trustedtoo
    class Nested(nn.Module): ...

class Derived(Foreign): ...

def __getattr__(name):
    if name == "lazy":
        import lazy
    raise AttributeError(name)
""",
    "trusted/inner.py": "from torch import nn\nclass Moved(nn.Module): ...",
    "trusted/__main__.py": "",
    "trustedtoo.py": "from torch.nn import Module as M\nclass Foreign(M):\n class Nested(M): ...",
    "lazy.py": "",
}
MODULES = ["trusted", "trustedtoo", "inner", "torch", "nn", "lazy", "flextorch", "__main__"]
NAMES = [*MODULES, "Own", "Nested", "Derived", "Foreign", "Moved", "held", "library", "Linear", ""]


@pytest.fixture(scope="module", autouse=True)
def modules(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modules")
    (folder / "trusted").mkdir()
    for name, source in SOURCES.items():
        (folder / name).write_text(source)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield
    for name in [name for name in sys.modules if name.startswith("trusted")]:
        del sys.modules[name]


def resolved(module, name, trust=("trusted",)):
    return rebuild({"type": name, "module": module}, {}, trust)


def dotted(parts, least):
    return st.lists(st.sampled_from(parts), min_size=least, max_size=least + 2)


@settings(max_examples=300)
@given(st.sampled_from(["trusted", "trusted", *MODULES]), dotted(MODULES, 0), dotted(NAMES, 1))
@example("trusted", [], ["Foreign"])
@example("trusted", [], ["nn", "Linear"])
@example("trusted", ["nn"], ["Linear"])
@example("trusted", ["trustedtoo"], ["Foreign"])
@example("trusted", [], ["Own", "held"])
@example("trusted", [], ["Own", "__base__"])
@example("trusted", [], ["Derived", "Nested"])
@example("trusted", [], ["lazy", "Own"])
@example("trusted", ["__main__"], ["Own"])
@example("flextorch", [], ["nn", "Linear"])
def test_no_name_resolves_outside(package, inner, name):
    with suppress(InputError):
        found = resolved(".".join([package, *inner]), ".".join(name))
        assert found.__module__ in ("trusted", "trusted.inner") or found in stored_classes()
    assert {"lazy", "trusted.__main__"}.isdisjoint(sys.modules)


@pytest.mark.parametrize("name", ["Own", "Own.Nested", "Derived", "Moved"])
def test_what_a_trusted_package_defines_is_found(name):
    assert resolved("trusted", name).__qualname__ == name


def test_a_module_does_not_stand_for_its_package():
    assert resolved("trusted.inner", "Moved", ["trusted.inner"]).__name__ == "Moved"
    with pytest.raises(InputError, match="--trust trusted"):
        resolved("trusted", "Own", ["trusted.inner"])
