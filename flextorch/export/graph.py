"""Tracing a module into an ONNX graph, in which only the chosen branches are computed."""

import logging
import warnings
from collections.abc import Sequence
from copy import deepcopy
from itertools import count
from typing import TypeVar

import onnx
import torch
from onnx import NodeProto, TensorProto, helper
from onnxscript import optimizer
from torch import Tensor, nn

from flextorch.numerics.branching import exporting

DOMAIN, CHOOSE = "flextorch", "Choose"
OPSET = 18

Proto = TypeVar("Proto", NodeProto, TensorProto, onnx.ValueInfoProto)


def choose(
    condition: Tensor, given: Sequence[Tensor], yes: Sequence[Tensor], no: Sequence[Tensor]
) -> Sequence[Tensor]:
    """While tracing: `yes` if the condition holds, or else `no`. Both are made from `given`."""
    return torch.onnx.ops.symbolic_multi_out(
        f"{DOMAIN}::{CHOOSE}",
        (condition, *given, *yes, *no),
        dtypes=[x.dtype for x in yes],
        shapes=[x.shape for x in yes],
        version=1,
    )


def _spare(needless: Tensor, kept: Sequence[Tensor], made: Sequence[Tensor]) -> Sequence[Tensor]:
    return choose(needless, kept, kept, made)


def traced(module: nn.Module, inputs: dict[str, Tensor], outputs: list[str]) -> onnx.ModelProto:
    # The exporter speaks of libraries that it could also translate, and of its own internals.
    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), torch.no_grad(), exporting(_spare):
            program = torch.onnx.export(
                module,
                tuple(inputs.values()),
                input_names=list(inputs),
                output_names=outputs,
                opset_version=OPSET,
                dynamo=True,
                optimize=False,
                verbose=False,
            )
            assert program is not None
            # The full optimiser takes longer than the export, and drops a sum's tiny terms as 0.
            optimizer.fold_constants(program.model)
            optimizer.remove_unused_nodes(program.model)
    finally:
        logging.disable(disabled)
    model = program.model_proto
    nodes = _Branching(model.graph).scope(outputs, {})
    # Notes on the nodes name the source files and folders that they came from.
    given, made = ([_bare(v) for v in own] for own in (model.graph.input, model.graph.output))
    graph = helper.make_graph(nodes, "decoder", given, made, [*map(_bare, model.graph.initializer)])
    opsets = [opset for opset in model.opset_import if opset.domain != DOMAIN]
    return helper.make_model_gen_version(graph, opset_imports=opsets)


def _bare(proto: Proto) -> Proto:
    proto = deepcopy(proto)
    proto.ClearField("metadata_props")
    proto.ClearField("doc_string")
    return proto


class _Branching:
    """Turns each `choose` into an If, and moves into a branch the nodes that only it needs."""

    def __init__(self, graph: onnx.GraphProto) -> None:
        self._nodes, self._numbers = list(graph.node), count()
        self._types = {value.name: value.type for value in (*graph.value_info, *graph.output)}

    def scope(self, wanted: Sequence[str], names: dict[str, str], tag: str = "") -> list[NodeProto]:
        """The nodes that make the `wanted` values, but for those in `names`, which gains theirs."""
        needed, chosen = set(wanted) - names.keys(), []
        for node in reversed(self._nodes):
            if not needed.isdisjoint(node.output):
                chosen.append(node)
                inputs = node.input[: -2 * len(node.output)] if _chooses(node) else node.input
                needed |= set(inputs) - names.keys() - {""}
        made = []
        for node in reversed(chosen):
            new = self._if(node, names) if _chooses(node) else _bare(node)
            new.name, new.input[:] = "", [names.get(name, name) for name in new.input]
            new.output[:] = [name and name + tag for name in node.output]
            names.update(zip(node.output, new.output, strict=True))
            made.append(new)
        return made

    def _if(self, node: NodeProto, names: dict[str, str]) -> NodeProto:
        size = len(node.output)
        yes, no = node.input[-2 * size : -size], node.input[-size:]
        branches = {"then_branch": yes, "else_branch": no}
        graphs = {key: self._branch(own, node, dict(names)) for key, own in branches.items()}
        return helper.make_node("If", node.input[:1], node.output, **graphs)

    def _branch(
        self, results: Sequence[str], node: NodeProto, names: dict[str, str]
    ) -> onnx.GraphProto:
        tag = f"@{next(self._numbers)}"
        nodes, outputs = self.scope(results, names, tag), []
        made = {name for own in nodes for name in own.output}
        for result, like in zip(results, node.output, strict=True):
            if (name := names.get(result, result)) not in made:
                nodes.append(helper.make_node("Identity", [name], [name := like + tag]))
            made.discard(name)
            outputs.append(helper.make_value_info(name, self._types[like]))
        return helper.make_graph(nodes, f"branch{tag}", [], outputs)


def _chooses(node: NodeProto) -> bool:
    return bool(node.domain == DOMAIN)
