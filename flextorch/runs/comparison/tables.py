"""The table that a paper prints: models by subjects and fingers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, groupby

import numpy as np

from flextorch.evaluation.task import Cell, Table, mean_defined
from flextorch.runs.comparison.bootstrap import Difference, differences
from flextorch.runs.comparison.curves import Curves, check_key, curves
from flextorch.runs.comparison.paired import PairedTest, holm, paired_tests
from flextorch.runs.comparison.runs import Group, Section, over_seeds

# Beyond this many models, a test for every pair would bury the scores. Each is then tested against
# the one with the shortest label, which is that with the fewest options.
MAX_MODELS_TESTED = 8


@dataclass(frozen=True, eq=False)
class Compared:
    """One section: its groups, any curves through them, and on a test span the paired tests."""

    section: Section
    groups: list[Group]
    curves: Curves | None
    differences: list[Difference]
    tests: list[PairedTest]


def sections(groups: Sequence[Group]) -> dict[Section, list[Group]]:
    """The groups, sorted into the tables that they belong in."""
    ordered = sorted(groups, key=lambda group: group.section)
    return {key: list(own) for key, own in groupby(ordered, key=lambda group: group.section)}


def title(section: Section) -> str:
    metric, span, timing = section
    return f"{span.capitalize()} {'AUC' if metric == 'auc' else metric}, {timing} decoders"


def compared(groups: Sequence[Group], against: str | None = None) -> list[Compared]:
    if against is not None:
        check_key([run for group in groups for run in group.runs], against)
    parts = []
    for section, own in sections(groups).items():
        lines = None if against is None else curves(own, against)
        models = sorted({group.model for group in own})
        if not section.span.endswith("test"):
            pairs = []
        elif lines is not None:
            pairs = lines.pairs(own)
        elif len(models) > MAX_MODELS_TESTED:
            plainest = min(models, key=len)
            pairs = [(model, plainest) for model in models if model != plainest]
        else:
            pairs = list(combinations(models, 2))
        parts.append(
            Compared(section, own, lines, differences(own, pairs), paired_tests(own, pairs))
        )
    return parts


def tables(parts: Sequence[Compared]) -> list[Table]:
    made = []
    for part in parts:
        heading = title(part.section)
        made.append(
            part.curves.table(heading) if part.curves else _score_table(heading, part.groups)
        )
        heading = heading[0].lower() + heading[1:]
        if part.differences:
            made.append(_bootstrap_table(heading, part))
        if part.tests:
            made.append(_test_table(heading, part))
    return made


def notes(parts: Sequence[Compared]) -> list[str]:
    """What must be said wherever these scores are shown."""
    groups = [group for part in parts for group in part.groups]
    protocols = [group.runs[0].protocol for group in groups]
    found = [note for own in protocols for note in own["notes"]]
    found += [f"Warning: {note}" for own in protocols for note in own.get("without_effect", ())]
    found += [
        f"Warning: {d.first} and {d.second} have the same predictions on {d.subject}, so what "
        "differs between them has no effect."
        for part in parts
        for d in part.differences
        if d.identical
    ]
    return list(dict.fromkeys([*found, *control_notes(groups)]))


def control_notes(groups: Sequence[Group]) -> list[str]:
    """A warning for each control that failed, with the rows that it concerns."""
    models: dict[tuple[str, str], list[str]] = {}
    for group in groups:
        for warning in group.failed_controls:
            models.setdefault((group.subject, warning), []).append(group.model)
    return [
        f"Warning: a control failed for {', '.join(own)} on {subject}. {warning}"
        for (subject, warning), own in models.items()
    ]


def _score_table(heading: str, groups: Sequence[Group]) -> Table:
    names, offline = output_names(groups), groups[0].section.timing == "offline"
    rows: list[list[Cell]] = []
    for group in groups:
        low, high = group.interval
        each = (over_seeds(group.outputs[n]) if n in group.outputs else "" for n in names)
        rows.append(
            [group.subject, group.model, len(group.runs), *each, over_seeds(group.values())]
        )
        rows[-1].append(f"{low:.3f} to {high:.3f}" if math.isfinite(low + high) else "")
        rows[-1].append(group.chance if math.isfinite(group.chance) else "")
        rows[-1] += [group.lookahead] * offline
    subjects = {group.subject for group in groups}
    for model in dict.fromkeys(group.model for group in groups):
        means = np.array([mean_defined(group.values()) for group in groups if group.model == model])
        if len(means) == len(subjects) > 1:
            rows.append(
                ["all", model, "", *[""] * len(names), mean_defined(means), "", "", *[""] * offline]
            )
    columns = ["subject", "model", "seeds", *names, "mean", "95% interval", "chance"]
    note = "Mean ± standard deviation over seeds. Interval and chance are each run's own, averaged."
    return Table(heading, columns + ["look-ahead (s)"] * offline, rows, note)


def _pair(part: Compared, first: str, second: str) -> str:
    """Along one curve, its values say enough."""
    if part.curves is not None and len(part.curves.models) == 1:
        values = {run: point.value for point in part.curves.points for run in point.group.runs}
        short = {group.model: values[group.runs[0]] for group in part.groups}
        first, second = short[first], short[second]
    return f"{first} − {second}"


def _compared_column(part: Compared) -> str:
    return part.curves.key if part.curves and len(part.curves.models) == 1 else "models"


def _bootstrap_table(heading: str, part: Compared) -> Table:
    rows: list[list[Cell]] = [
        [
            d.subject,
            _pair(part, d.first, d.second),
            d.difference,
            f"{d.low:.3f} to {d.high:.3f}",
            d.p,
            p,
        ]
        for d, p in zip(part.differences, holm([d.p for d in part.differences]), strict=True)
    ]
    columns = ["subject", _compared_column(part), "difference", "95% interval", "p", "p (Holm)"]
    note = (
        "Both are scored on the same resampled blocks of the test span, and "
        "averaged over seeds. This speaks for one subject alone."
    )
    return Table(f"Paired block bootstrap: {heading}", columns, rows, note)


def _test_table(heading: str, part: Compared) -> Table:
    tests = part.tests
    paired = [test for test in tests if test.pairs]
    rows: list[list[Cell]] = [
        [_pair(part, t.first, t.second), t.pairs, t.difference, t.t_test, corrected, t.wilcoxon]
        for t, corrected in zip(paired, holm([test.t_test for test in paired]), strict=True)
    ]
    note = (
        "A pair is one finger of one subject. One subject's fingers are not independent, so read "
        "p as optimistic."
    )
    if unpaired := [f"{t.first} and {t.second}" for t in tests if not t.pairs]:
        note += f" Not paired, since their data or split differ: {'; '.join(unpaired)}."
    columns = [
        _compared_column(part),
        "pairs",
        "difference",
        "p (t-test)",
        "p (t-test, Holm)",
        "p (Wilcoxon)",
    ]
    return Table(f"Paired tests: {heading}", columns, rows, note)


def output_names(groups: Sequence[Group]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group.outputs))
