"""The table that a paper prints: models by subjects and fingers."""

import csv
import io
import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from flextorch.evaluation.task import Cell, Table, mean_defined
from flextorch.io.predictions import spreadsheet_safe
from flextorch.report.tables import cell_text
from flextorch.runs.comparison.paired import holm, paired_tests
from flextorch.runs.comparison.runs import Group, Section, seed_deviation

# Beyond this many models, as in a sweep, a test for every pair would bury the scores.
MAX_MODELS_TESTED = 8


def sections(groups: Sequence[Group]) -> dict[Section, list[Group]]:
    """The groups, sorted into the tables that they belong in."""
    ordered = sorted(groups, key=lambda group: group.section)
    return {key: list(own) for key, own in groupby(ordered, key=lambda group: group.section)}


def title(section: Section) -> str:
    metric, span, timing = section
    return f"{span.capitalize()} {'AUC' if metric == 'auc' else metric}, {timing} decoders"


def tables(groups: Sequence[Group]) -> list[Table]:
    """For each section its scores, and on a test span the paired tests between its models."""
    made = []
    for section, own in sections(groups).items():
        made.append(_score_table(title(section), own))
        if (
            section.span.endswith("test")
            and 1 < len({group.model for group in own}) <= MAX_MODELS_TESTED
        ):
            made.append(_test_table(title(section), own))
    return made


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


def as_csv(groups: Sequence[Group]) -> str:
    """One row for each model and subject, with plain numbers and an empty cell where undefined."""
    names = _output_names(groups)
    header = ["metric", "span", "decoder", "lookahead", "subject", "model", "seeds", "mean", "sd"]
    header += ["interval_low", "interval_high", "chance"]
    header += [column for name in names for column in (name, f"{name}_sd")]
    header.append("failed_controls")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_safe, header))
    for group in (group for own in sections(groups).values() for group in own):
        each = [group.outputs.get(name, np.empty(0)) for name in names]
        numbers = [
            mean_defined(group.values()),
            seed_deviation(group.values()),
            *_interval(group),
            _chance(group),
        ]
        numbers += [
            summary(values) for values in each for summary in (mean_defined, seed_deviation)
        ]
        labels = [
            *group.section,
            _lookahead(group),
            spreadsheet_safe(group.subject),
            spreadsheet_safe(group.model),
        ]
        cells = (f"{number:.6g}" if math.isfinite(number) else "" for number in numbers)
        writer.writerow([*labels, len(group.runs), *cells, " ".join(group.failed_controls)])
    return text.getvalue()


def _score_table(heading: str, groups: Sequence[Group]) -> Table:
    names, offline = _output_names(groups), groups[0].section.timing == "offline"
    rows: list[list[Cell]] = []
    for group in groups:
        low, high = _interval(group)
        each = (_over_seeds(group.outputs[n]) if n in group.outputs else "" for n in names)
        rows.append(
            [group.subject, group.model, len(group.runs), *each, _over_seeds(group.values())]
        )
        rows[-1].append(f"{low:.3f} to {high:.3f}" if math.isfinite(low + high) else "")
        rows[-1].append(_chance(group) if math.isfinite(_chance(group)) else "")
        rows[-1] += [_lookahead(group)] * offline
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


def _test_table(heading: str, groups: Sequence[Group]) -> Table:
    tests = paired_tests(groups)
    paired = [test for test in tests if test.pairs]
    rows: list[list[Cell]] = [
        [f"{t.first} − {t.second}", t.pairs, t.difference, t.t_test, corrected, t.wilcoxon]
        for t, corrected in zip(paired, holm([test.t_test for test in paired]), strict=True)
    ]
    note = (
        "A pair is one finger of one subject. One subject's fingers are not independent, so read "
        "p as optimistic."
    )
    if unpaired := [f"{t.first} and {t.second}" for t in tests if not t.pairs]:
        note += f" Not paired, since their data or split differ: {'; '.join(unpaired)}."
    columns = ["models", "pairs", "difference", "p (t-test)", "p (t-test, Holm)", "p (Wilcoxon)"]
    return Table(f"Paired tests: {heading[0].lower()}{heading[1:]}", columns, rows, note)


def _output_names(groups: Sequence[Group]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group.outputs))


def _over_seeds(values: np.ndarray) -> str:
    deviation = seed_deviation(values)
    return cell_text(mean_defined(values)) + (
        f" ± {deviation:.3f}" if math.isfinite(deviation) else ""
    )


def _interval(group: Group) -> tuple[float, float]:
    ends = group.values("_interval")
    return (
        (mean_defined(ends[:, 0]), mean_defined(ends[:, 1]))
        if ends.ndim == 2
        else (math.nan, math.nan)
    )


def _chance(group: Group) -> float:
    return mean_defined(group.values("_chance"))


def _lookahead(group: Group) -> str:
    seconds = group.runs[0].protocol["lookahead"]
    return "unbounded" if seconds is None else f"{seconds:.3g}"
