"""Each public function makes the table of its name: a header, then rows."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import days
import measurements as m
import numpy as np
import peers
from lab import each, measured

from flextorch.report.figures import ACCENT, DECODED, TRUTH, legend, panels, png, styled

Table = list[list[str]]
Scores = dict[str, Any]

HUMANS = "finger_features/subject1.npz", "finger_features/subject3.npz"
MONKEY, MONKEY_SPLIT = "monkey_fingers/2022-06-13.npz", "split.fraction=0.3"
# These draw no random numbers, so one seed stands for all.
DETERMINISTIC = "model=pace", "model=kalman", "model=linear"
NET = "model=net model.net._target_=peers.TwoLayers"
# 07-20 is broken, and 07-24 and 08-07 end erratically.
SOUND_DAYS = "07-18 07-19 07-21 07-27 08-17 08-20 08-21 08-22 08-23 08-24 08-29"
WRIST = tuple(f"wrist_days/2012-{day}.npz" for day in SOUND_DAYS.split())
FAR = tuple(f"wrist_days/2012-{day}.npz" for day in ("09-05", "09-12", "10-17"))
MONTH = [
    tuple(f"armband_month/person{p}_day{day:02}.npz" for day in (1, 2, 3, *range(6, 31, 3)))
    for p in (1, 2)
]
ARMBAND = [tuple(f"armband/person{p}_*{s}.npz" for s in (1, 2, 3)) for p in (1, 2, 3)]
EMG = tuple(f"finger_emg/run{number}.npz" for number in (1, 2, 3, 4))
# A subject, and the first of a task's three runs.
EEG_TASKS = list(product((1, 15), (4, 6)))
# (training sessions, later sessions) for each subject.
SUITES = {
    "One wrist day, then 10": [(WRIST[:1], WRIST[1:])],
    "Six wrist days, then 5": [(WRIST[:6], WRIST[6:])],
    "Eleven wrist days, then 3 far ones": [(WRIST, FAR)],
    "Three armband days, then 9 in a month": [(own[:3], own[3:]) for own in MONTH],
    "One armband session, then 2": [(own[:1], own[1:]) for own in ARMBAND],
}
# Calibrating with targets has helped much if it gains this much R².
HELPED = 0.2
LAGS = 0.0, 0.1, 0.25, 0.5


def _run(file: str | None, overrides: str, seed: int = 0) -> Scores:
    split = f" {MONKEY_SPLIT}" if file == MONKEY else ""
    return measured(m.scores, file, f"{overrides}{split} seed={seed}")


def _seeds(file: str | None, overrides: str) -> list[Scores]:
    count = 1 if overrides in DETERMINISTIC else 3
    return each(lambda seed: _run(file, overrides, seed), range(count))


def _humans(overrides: str) -> list[Scores]:
    return each(lambda file: _run(file, overrides), HUMANS)


def _mean(runs: Sequence[Scores], key: str = "mean_r") -> float:
    return float(np.mean([run[key] for run in runs]))


def _spread(runs: Sequence[Scores]) -> str:
    r = [run["mean_r"] for run in runs]
    return f"{np.mean(r):.3f}" + (f" ± {np.std(r, ddof=1):.3f}" if len(r) > 1 else "")


def _listed(values: Sequence[Any], key: str | None = None, form: str = ".3f") -> str:
    return ", ".join(format(value[key] if key else value, form) for value in values)


def _eeg_runs(subject: int, first: int) -> tuple[str, ...]:
    return tuple(f"**/S{subject:03}R{run:02}.edf" for run in (first, first + 4, first + 8))


def fingers() -> Table:
    def row(case: tuple[str, str, Sequence[str]]) -> list[str]:
        name, overrides, files = case
        first, third, *monkey = each(lambda file: _seeds(file, overrides), files)
        errors = _listed([_mean(runs, "mean_mse") for runs in (first, third)])
        means = (f"{_mean(first + third, key):.3f}" for key in ("mean_r", "mean_r_without_ring"))
        return [name, _spread(first), _spread(third), *means, errors, "".join(map(_spread, monkey))]

    def peer(name: str) -> list[str]:
        first, third, monkey = each(lambda file: _peer(file, name), (*HUMANS, MONKEY))
        mean = f"{_mean(first + third):.3f}"
        return [f"Peer: {name}", _spread(first), _spread(third), mean, "", "", _spread(monkey)]

    everyone, models = (*HUMANS, MONKEY), ("pace", "kalman", "linear", "lwr", "snds", "deep_lwr")
    cases = [
        ("`net`, two layers", NET, everyone),
        *((f"`{model}`", f"model={model}", everyone) for model in models),
        ("`deep_lwr`, **with unbounded look-ahead**", "model=deep_lwr model.causal=false", HUMANS),
    ]
    header = ["Model", "Subject 1", "Subject 3", "Their mean", "Without ring", "Their MSEs"]
    return [[*header, "Monkey"], *each(peer, peers.PEERS), *each(row, cases)]


def _peer(file: str, name: str) -> list[Scores]:
    return measured(peers.scores, file, name, 0.3 if file == MONKEY else 1 / 3)


def lags() -> Table:
    """It also draws docs/lag.png."""
    colours = {"deep_lwr": DECODED, "lwr": ACCENT, "linear": TRUTH}

    def curve(model: str) -> list[list[Scores]]:
        return each(lambda lag: _humans(f"model={model}" + f" model.lag={lag}" * bool(lag)), LAGS)

    curves = dict(zip(colours, each(curve, colours), strict=True))
    with styled():
        figure, axes = panels(1, len(HUMANS), 3.4, sharey=True)
        for (number, panel), model in product(enumerate(axes), colours):
            r = [runs[number]["mean_r"] for runs in curves[model]]
            panel.plot(LAGS, r, "o-", color=colours[model], lw=1.5, label=model)
            panel.set(title=Path(HUMANS[number]).stem, xlabel="model.lag (s)")
        axes[0].set_ylabel("test r, mean over the fingers")
        (Path(__file__).parents[2] / "docs/lag.png").write_bytes(png(legend(figure)))
    rows = [[f"`{n}`", *(f"{_mean(runs):.3f}" for runs in own)] for n, own in curves.items()]
    return [["Mean of both subjects", *(f"{lag:g} s" for lag in LAGS)], *rows]


def snds() -> Table:
    def row(options: str) -> list[str]:
        runs = _humans(f"model=snds {options}".strip())
        pairs = product(("mean_r", "mean_mse"), ([run["observation"] for run in runs], runs))
        cells = [_listed(own, key) for key, own in pairs]
        name = f"`{options}`" if options else "The defaults, which filter `linear`"
        return [name, *cells, _listed(runs, "mean_coverage", ".0%")]

    header = ["`model=snds` with", "r of its input", "r", "MSE of its input", "MSE"]
    cases = "", "model.shared=false model.caution=0", "model/observation=deep_lwr"
    return [[*header, "Frames in the 90% interval"], *each(row, cases)]


def cues() -> Table:
    def row(case: tuple[str, str, int, bool]) -> list[str]:
        name, overrides, seeds, shuffled = case

        def subject(file: str) -> list[Scores]:
            each_seed = (f"{overrides} seed={seed}" for seed in range(seeds))
            return each(lambda own: measured(m.from_cues, file, own, shuffled), each_seed)

        both = each(subject, HUMANS)
        trials = [[run["cues"] for run in runs] for runs in both]
        return [
            name,
            *map(_spread, both),
            f"{_mean(both[0] + both[1]):.3f}",
            _listed([_mean(runs, "mean_r_chance") for runs in both], form=".2f"),
            *(_listed([_mean(own, key) for own in trials], form=".0%") for key in shares),
        ]

    shares = "accuracy", "accuracy_chance", "movement_at_rest"
    cases = [(f"`{model}`", f"model={model}", 3, False) for model in ("deep_lwr", "lwr")]
    options = "cues.coupling=0", "cues.coupling=0 cues.delay=[0,0]"
    cases += [(f"`lwr`, `{own}`", own, 1, False) for own in options]
    cases += [("`lwr`, with the labels shuffled", "", 1, True)]
    header = ["Model", "r, subject 1", "r, subject 3", "Their mean", "Chance r"]
    return [[*header, "Trial accuracy", "Its chance", "Movement at rest"], *each(row, cases)]


def cued_eeg() -> Table:
    def row(task: tuple[int, int]) -> list[str]:
        scores = measured(m.imagery, *task, "data.cues=true")
        trials = scores["cues"]
        return [
            f"{task[0]}, {' or '.join(trials['classes'])}".replace("_", " "),
            "{:g} s, {:g} s".format(*trials["delay"]),
            *(f"{scores[key]:.2f}" for key in ("mean_r", "mean_r_chance")),
            *(f"{trials[key]:.0%}" for key in ("accuracy", "accuracy_chance")),
        ]

    header = ["Subject and task", "Delays", "r with the targets", "Its chance"]
    return [[*header, "Trial accuracy", "Its chance"], *each(row, EEG_TASKS)]


def other_data() -> Table:
    cases = {
        "Real: grip force, 19 s of raw ECoG": ("grip_force/*.vhdr", True),
        "Real: grip force, 281 s of features": ("grip_force/*.csv", True),
        "**Simulated** fingers in real ECoG noise": (m.PLANTED, True),
        "**Simulated**: `data=simulated`, one seed": (None, False),
        "Real: two channels without finger information, one seed": ("raw_ecog/*.npz", False),
    }

    def row(name: str) -> list[str]:
        file, repeated = cases[name]
        models = (f"model={model}" for model in ("linear", "lwr", "deep_lwr"))
        runs = each(lambda own: _seeds(file, own) if repeated else [_run(file, own)], models)
        return [name, *map(_spread, runs)]

    return [["Data", "`linear`", "`lwr`", "`deep_lwr`"], *each(row, cases)]


def spatial_filters() -> Table:
    variants = {
        "**Simulated** fingers in real ECoG noise": "",
        "The same, with another glove and other sources": " --glove s3 --seed 1",
        "The same, with other sources at 70–150 Hz": " --seed 2 --band 70 150",
        "The same, with other and wider sources": " --seed 3 --footprint 1",
        "The same, with nothing planted": " --strength 0",
    }

    def planted(name: str) -> list[str]:
        options = "model=lwr features.spatial=none", "model=lwr"
        runs = each(lambda own: _run(m.PLANTED + variants[name], own), options)
        return [name, *(f"{run['mean_r']:.3f}" for run in runs)]

    def eeg(task: tuple[int, int]) -> list[str]:
        runs, name = _eeg_runs(*task), "left and right" if task[1] == 4 else "fists and feet"
        options = [(*m.EEG_OPTIONS, f"features.spatial={own}") for own in ("none", "auto")]
        r = each(lambda own: measured(m.across, runs[:2], runs[2:], own), options)
        return [f"Real EEG, subject {task[0]}: {name}", *(f"{own:.3f}" for own in r)]

    header = ["Data", "`features.spatial=none`", "The default"]
    return [header, *each(planted, variants), *each(eeg, EEG_TASKS)]


def _later(suite: str, model: str) -> list[Scores]:
    subjects = each(lambda own: measured(days.later_days, *own, model), SUITES[suite])
    return [session for sessions in subjects for session in sessions]


def later_days() -> Table:
    def row(case: tuple[str, str]) -> list[str]:
        sessions = _later(*case)
        scores = np.array([session["scores"] for session in sessions])
        gains = scores[:, 1:, 1] - scores[:, :1, 1]
        verdicts = np.array([session["verdict"] for session in sessions])[gains[:, 1] >= HELPED]
        return [
            *(case[0], f"`{case[1]}`", *map(_listed, scores.mean(0))),
            _listed(gains.min(0), form="+.3f"),
            f"{np.sum(verdicts == 'calibrate')} of {len(verdicts)}",
        ]

    header = ["Training", "Model", "As it is", "Calibrated without targets", "With targets"]
    header += ["Least gain in R²", "Told to calibrate"]
    return [header, *each(row, product(SUITES, ("lwr", "deep_lwr")))]


def harm() -> Table:
    def row(case: tuple[str, str]) -> list[str]:
        sessions = _later(*case)
        gains = [own and own - s["scores"][0][1] for s in sessions for own in s["misled"]]
        done = [gain for gain in gains if gain is not None]
        leads = [s["scores"][2][1] - s["fresh"] for s in sessions if "fresh" in s]
        return [
            *(case[0], f"`{case[1]}`", f"{len(gains) - len(done)} of {len(gains)}"),
            f"{min(done):+.3f}",
            f"{np.mean(leads):+.3f}, {min(leads):+.3f}",
        ]

    header = ["Training", "Model", "Refused", "Least gain of the others", "Lead over a fresh fit"]
    return [header, *each(row, product(SUITES, ("lwr", "deep_lwr")))]


def init_from() -> Table:
    cases = {
        "One wrist day, then a minute of each of the next two": (WRIST[0], WRIST[1:3]),
        "Subject 1, then a minute of subject 3": (HUMANS[0], HUMANS[1:]),
    }

    def row(case: tuple[str, str]) -> list[str]:
        scores = measured(m.from_earlier_run, *cases[case[0]], case[1])
        return [case[0], f"`{case[1]}`", *map(_listed, scores)]

    header = ["Data", "Model", "From nothing", "With `init_from`"]
    return [header, *each(row, product(cases, ("lwr", "deep_lwr")))]


def second_halves() -> Table:
    verdicts = "same", "repaired", "calibrate", "untrusted"
    sets = {"Wrist days": WRIST, "Armband sessions": sum(ARMBAND, ())}
    found = each(lambda own: each(lambda f: measured(m.second_half, f), own), sets.values())
    rows = [[n, *(str(own.count(v)) for v in verdicts)] for n, own in zip(sets, found, strict=True)]
    return [["Second halves of", *(f"`{verdict}`" for verdict in verdicts)], *rows]


def repair() -> Table:
    def each_against_the_others(files: Sequence[str], seconds: float | None) -> list[Any]:
        return [(own, seconds, tuple(f for f in files if f != own), ()) for own in files]

    eeg = [_eeg_runs(*task) for task in EEG_TASKS]
    sets = {
        "A wrist day": each_against_the_others(WRIST, None),
        "Its first 800 s": each_against_the_others(WRIST, 800),
        "A first armband session": [(own[0], None, own[1:], ()) for own in ARMBAND],
        "Its first 232 s": [(own[0], 232, own[1:], ()) for own in ARMBAND],
        "A run of finger EMG": each_against_the_others(EMG, None),
        "A first run of EEG": [(own[0], None, own[1:], m.EEG_OPTIONS) for own in eeg],
    }

    def row(name: str) -> list[str]:
        gains = each(lambda case: measured(m.repair_gain, *case), sets[name])
        changed = [gain for gain in gains if gain is not None]
        return [name, f"{gains.count(None)} of {len(gains)}", _listed(changed, form="+.3f")]

    return [["Trained on", "No feature changes", "Gain in r otherwise"], *each(row, sets)]


def faults() -> Table:
    names = {
        "none": "None",
        "gain": "Four times the gain",
        "drift": "Each gain off by about 10%",
        "mains": "A new mains at 60 Hz",
        "mains 59.8": "At 59.8 Hz",
        "mains 50.2": "At 50.2 Hz",
        "offsets": "New offsets of up to 1 mV",
        "dead": "An electrode over a finger is dead",
        "loose": "It is loose",
        "railed": "It rails",
        "outage": "Every channel is zero for 1 s",
    }
    runs = each(lambda own: measured(m.faults, *own), product(("lwr", "deep_lwr"), (True, False)))
    rows = [
        [name, *(_listed(run[key], form=".2f") for run in runs), f"`{runs[0]['verdicts'][key]}`"]
        for key, name in names.items()
    ]
    header = ["Fault", "`lwr`", "Without repair", "`deep_lwr`", "Without repair", "`lwr`'s verdict"]
    return [header, *rows]


def moved_grid() -> Table:
    def row(model: str) -> list[str]:
        return [f"`{model}`", *(f"{r:.2f}" for r in measured(m.faults, model, True)["moved"])]

    header = ["Model", "The old decoder", "Trained on that minute alone", "Calibrated"]
    return [header, *each(row, ("lwr", "deep_lwr"))]


def detectors() -> Table:
    forms = {"auc": ".3f", "detected": ".0%", "false_alarms_per_minute": ".1f"}
    forms |= {"onset_delay": ".2f", "on_at_rest": ".0%"}

    def row(options: str) -> list[str]:
        runs = _humans(f"model={options}")
        return [f"`{options}`", *(_listed(runs, f"mean_{k}", form) for k, form in forms.items())]

    header = ["Model", "AUC", "Movements detected", "False alarms a minute", "Onset delay (s)"]
    cases = "detector", "multitask", "multitask model.false_alarms=1"
    return [[*header, "On at rest"], *each(row, cases)]


def discriminator() -> Table:
    cells = (f"{run['accuracy']:.3f}" for run in _humans("model=discriminator"))
    return [["Model", "Subject 1", "Subject 3"], ["`discriminator`", *cells]]


def papers() -> Table:
    def chen(file: str) -> list[Scores]:
        # The paper leaves out channel 55 of subject 1.
        start = "experiment=chen2014" + " features.bad_channels=[55]" * (file == HUMANS[0])
        models = "linear", "pace", "lwr", "lwr model.gate.penalty=elastic_net"
        return each(lambda model: _run(file, f"{start} model={model}"), models)

    chens = each(chen, HUMANS)
    wang, liu = each(_humans, ("experiment=wang2011", "experiment=liu2010"))
    periods = [run["movement_periods"] for run in wang]
    noisy = each(lambda own: measured(m.lasting_errors, HUMANS[1], own), (0.0, 0.7))
    areas = [_listed([run["single_task"], run], "mean_auc") for run in liu]
    return [
        ["Experiment", "Score", "Subject 1", "Subject 3", "Quoted from the paper, on its data"],
        [
            *("`chen2014`", "r of `linear`, `pace` and `lwr`"),
            *(_listed(own[:3], "mean_r") for own in chens),
            "0.504, 0.515, 0.584",
        ],
        ["", "r of `lwr` with a penalised gate", *(_listed(c[3:], "mean_r") for c in chens), ""],
        [
            *("`wang2011`", "MSE of SNDS over that of pace, and p"),
            *(_listed([own["ratio"], own["t_test"]["p"]], form=".2f") for own in periods),
            "0.74",
        ],
        [
            *("", "That ratio on **simulated** errors: white, and lasting"),
            *("", _listed(noisy, form=".2f"), ""),
        ],
        ["`liu2010`", "AUC of single-task and multitask", *areas, ""],
        ["", "Improvement in 1 − AUC", *(f"{run['mean_improvement']:.0%}" for run in liu), ""],
    ]


def _imagery(options: str, shuffles: int = 0) -> list[Scores]:
    return each(lambda task: measured(m.imagery, *task, options, shuffles), EEG_TASKS)


def imagery() -> Table:
    def row(options: str) -> list[str]:
        runs = _imagery(options)
        if "shuffled_accuracy" in runs[0]:
            chance = _mean(runs, "shuffled_accuracy")
        else:
            chance = _mean(_imagery(options, 3), "accuracy")
        values = [*(run["accuracy"] for run in runs), _mean(runs, "accuracy"), chance]
        return [f"`{options}`", *(f"{value:.3f}" for value in values)]

    tasks = [f"{n}: {'left, right' if first == 4 else 'fists, feet'}" for n, first in EEG_TASKS]
    cases = "model=tangent", "model=xcorr", "experiment=siuly"
    return [["", *tasks, "Mean", "Labels shuffled"], *each(row, cases)]


def _speed(*names: str) -> Table:
    rows = [row for name in names for row in measured(m.benchmark, name)]
    return [["Job", "flextorch", "Peer", "Result"], *rows]


def speed_of_commands() -> Table:
    return _speed("commands")


def speed_of_large_jobs() -> Table:
    return _speed("large")


def speed_of_growth() -> Table:
    return [[job, ours, result] for job, ours, _, result in _speed("growth")]


def speed_of_long_files() -> Table:
    return [["Format", "On 100 minutes", "On 10 minutes", "Ratios"], *_speed("files")[1:]]


def speed_of_calibration() -> Table:
    return _speed("calibration")


def speed_of_controls() -> Table:
    return _speed("controls")


def speed_of_decoding() -> Table:
    return _speed("pipeline", "hop", "live")


def speed_of_sessions() -> Table:
    return _speed("session", "changeover")


def speed_of_parts() -> Table:
    return _speed("detectors", "snds")


def headline_scores() -> Table:
    """For the README, as are the next two."""
    models = {
        "deep_lwr": ("deep_lwr", "A small gated network. Pick it for accuracy"),
        "lwr": ("lwr", "Logistic-weighted regression (Chen et al. 2014), the default"),
        "snds": ("snds", "The switching filter (Wang et al. 2011), with states and intervals"),
        "linear": ("lwr", "The elastic net"),
        "kalman": ("snds", "The Kalman filter"),
        "pace": ("pace", "Pace regression"),
    }

    def row(model: str) -> list[str]:
        (page, what), files = models[model], [*HUMANS, MONKEY, m.PLANTED][: 3 + ("lwr" in model)]
        first, third, *others = each(lambda file: _seeds(file, f"model={model}"), files)
        cells = [f"{_mean(runs):.2f}" for runs in (first + third, *others)]
        return [f"[`{model}`](docs/models/{page}.md)", what, *cells, ""][:5]

    def peer(name: str) -> list[str]:
        first, third, monkey = each(lambda file: _peer(file, name), (*HUMANS, MONKEY))
        return ["", f"Peer: {name}", f"{_mean(first + third):.2f}", f"{_mean(monkey):.2f}", ""]

    header = ["`model=`", "What it is", "Real: human ECoG features", "Real: monkey"]
    header.append("Simulated fingers in real ECoG noise")
    return [header, *each(row, models), *each(peer, peers.PEERS)]


def headline_days() -> Table:
    def row(suite: str) -> list[str]:
        scores = np.mean([session["scores"] for session in _later(suite, "deep_lwr")], 0)
        return [suite, *(f"{r2:.2f}" for r2 in scores[:, 1])]

    header = ["R² of `deep_lwr`", "As it is", "Calibrated without targets", "With targets"]
    return [header, *each(row, SUITES)]


def headline_classifiers() -> Table:
    pages = "docs/models/detectors.md", "docs/models/imagery.md"
    areas = [_mean(_humans(f"model={model}"), "mean_auc") for model in ("multitask", "detector")]
    cued = [_mean(_imagery(f"model={model}"), "accuracy") for model in ("tangent", "xcorr")]
    return [
        ["`model=`", "What it is", "Measured on real data"],
        [
            f"[`multitask`, `detector`]({pages[0]})",
            "Is this finger moving? (Liu et al. 2010)",
            f"AUC {_listed(areas, form='.2f')}",
        ],
        [
            f"[`discriminator`]({pages[0]})",
            "Which finger is moving?",
            f"{_mean(_humans('model=discriminator'), 'accuracy'):.0%} of five",
        ],
        [
            f"[`tangent`, `xcorr`]({pages[1]})",
            "Motor imagery from EEG; `xcorr` is that of Siuly et al.",
            f"{_listed(cued, form='.0%')} of two",
        ],
    ]


def headline_speed() -> Table:
    rows = [row[:2] for row in _speed("commands") if row[0].startswith("`lwr` on 10 minutes")]
    rows += [row[:2] for row in _speed("hop")[1:]]
    return [["64 simulated channels at 1 kHz", "On two cores"], *rows]
