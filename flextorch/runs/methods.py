"""`methods.md`: what a run did, as a paper would say it.

It is read from the resolved configuration and from the decoder's own stages, so a step that was
asked for but did not apply is not claimed.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from flextorch.cleaning.reference import Reference
from flextorch.configuration.building import Config
from flextorch.decoding.chains import conditioning_of
from flextorch.decoding.decoder import Decoder
from flextorch.evaluation.importance import PATTERN, REMOVAL
from flextorch.evaluation.uncertainty import BLOCK_SECONDS, RESAMPLES
from flextorch.features import conditioning
from flextorch.protocols.outcome import Outcome
from flextorch.recording import Recording
from flextorch.report.references import cited_in
from flextorch.report.summary import HEADLINES, choice_tables
from flextorch.report.tables import as_markdown, escaped
from flextorch.stage import Stage
from flextorch.system.console import printable

DATA_SETS = {
    "bci4": "BCI Competition IV data set 4 (Schalk et al. 2007)",
    "miller": "the finger flexion set of Miller's library (Miller 2019)",
    "bci3_iva": "BCI Competition III data set IVa (Dornhege et al. 2004)",
    "physionet_mi": "PhysioNet's motor imagery set (Schalk et al. 2004)",
}
FEATURES = {
    "bands": "Fourier amplitudes under a Hann taper, the mean (lmp) and the variance",
    "signed": "Fourier amplitudes, the mean (lmp), the variance, and signed slow waves",
    "ar": "amplitudes of Burg's autoregressive spectrum (Wang et al. 2011) and the mean (lmp)",
    "gabor": "the amplitudes of a bank of causal Gabor filters",
}
SPATIAL = {
    "whiten": "The channels were spatially whitened.",
    "supervised": (
        "Supervised spatial filters were added to the electrodes, by source power comodulation "
        "for rhythms (Dähne et al. 2014) and by ridge regression for slow potentials. They were "
        "fitted again in each fold."
    ),
}
MODELS = {
    "linear": "a linear regression",
    "pace": "pace regression (Wang and Witten 1999)",
    "kalman": "a Kalman filter of position and velocity (Wu et al. 2003)",
    "lwr": (
        "logistic-weighted regression (Chen et al. 2014), in which a linear regression is "
        "multiplied by a power of the estimated probability of movement"
    ),
    "deep_lwr": (
        "an ensemble of gated recurrent networks with the two heads of logistic-weighted "
        "regression (Chen et al. 2014)"
    ),
    "snds": "a switching non-parametric dynamic system (Wang et al. 2011)",
    "net": "an ensemble of neural networks, one from each fold",
    "detector": "a linear detector of each target's movement",
    "multitask": "a linear detector of movement whose targets share weights (Liu et al. 2010)",
    "discriminator": "a linear classifier of which target moves",
    "tangent": "a classifier of covariances in their tangent space (Barachant et al. 2012)",
    "xcorr": "a logistic regression on cross-correlations with a reference channel (Siuly et al.)",
}
PENALTIES = {
    "elastic_net": "an elastic-net penalty (Zou and Hastie 2005)",
    "lasso": "an L1 penalty",
    "ridge": "an L2 penalty",
    "pace": "the shrinkage of pace regression (Wang and Witten 1999)",
    "none": "no penalty",
}
SPLITS = {
    "holdout": "The {side} {fraction:.0%} of the data was held out for testing",
    "official": "The data set's official test span was held out",
    "trials": "The last {fraction:.0%} of each movement's trials were held out for testing",
    "kfold": "Each of {folds} contiguous parts was held out for testing in turn",
    "runs": "Each recording, or else each of {folds} parts, was held out for testing in turn",
    "sessions": "Each file was tested in turn, by a decoder trained on the others",
    "none": "No data were held out for testing",
    "movement_periods": "Each target was fitted and tested on its own movements (Wang et al. 2011)",
    "channels": "Each channel counted as a sample, in {folds} folds (Siuly et al.)",
}
IMPORTANCE = {
    PATTERN: (
        "The inputs' importance is their activation pattern (Haufe et al. 2014): each feature's "
        "correlation with the held-out output on the training span."
    ),
    REMOVAL: (
        "An electrode's importance is the loss of r, on stretches of the training span with "
        "movement, when its features are held at their means."
    ),
}


def methods(
    outcome: Outcome, config: Config, protocol: Mapping[str, Any], recordings: Sequence[Recording]
) -> str:
    """The paragraph, the automatic choices and the references. `config` is resolved."""
    decoder = outcome.decoder
    sentences = [*_data(decoder, config, recordings), *_split(outcome)]
    sentences += _trials(config) if "trials" in config else _inputs(outcome, config)
    sentences += [*_model(outcome, config), *_scores(outcome)]
    if outcome.importance is not None:
        sentences.append(IMPORTANCE[outcome.importance.measure])
    versions = protocol["versions"]
    sentences.append(
        f"The analysis used flextorch {versions['flextorch']} with the seed {config['seed']}, on "
        f"Python {versions['python']}, PyTorch {versions['torch']} (Paszke et al. 2019), Lightning "
        f"{versions['lightning']}, NumPy {versions['numpy']} and SciPy {versions['scipy']}."
    )
    text = " ".join(sentences)
    blocks = ["# Methods", escaped(printable(text))]
    if failed := [own.warning for own in outcome.controls.values() if own.warning]:
        blocks += ["## Controls that failed", *(escaped(printable(own)) for own in failed)]
    if tables := choice_tables(outcome.choices):
        blocks.append(as_markdown(tables).strip())
    blocks += ["## References", "\n".join(f"- {reference}" for reference in cited_in(text))]
    return "\n\n".join(blocks) + "\n"


def _listed(items: Iterable[object]) -> str:
    *others, last = (f"{item:.3g}" if isinstance(item, float) else str(item) for item in items)
    return f"{', '.join(others)} and {last}" if others else last


def _data(decoder: Decoder, config: Config, recordings: Sequence[Recording]) -> Iterator[str]:
    first, data = recordings[0], config["data"]
    kind = "a signal" if first.signal is not None else "ready-made features"
    origin = f", from {DATA_SETS[data['name']]}" if data["name"] in DATA_SETS else ""
    files = f" in {len(recordings)} recordings" * (len(recordings) > 1)
    yield (
        f"The data were {sum(own.duration for own in recordings):.0f} s of {kind} on "
        f"{first.n_channels} channels at {first.sfreq:g} Hz{files}{origin}."
    )
    if decoder.about["simulated"]:
        yield "They were simulated."
    outputs = "classes" if "trials" in config else "targets"
    yield f"The {outputs} were {_listed(decoder.output_names)}."
    if delay := data.get("target_delay"):
        yield f"The targets were shifted by {delay:g} s."
    if (cues := decoder.about.get("cues")) is not None:
        yield (
            f"Training used the cues alone, with onsets delayed by {cues['delay'][0]:g} s and "
            f"offsets by {cues['delay'][1]:g} s."
        )


def _split(outcome: Outcome) -> Iterator[str]:
    split = outcome.split
    text = SPLITS.get(split["name"], "The data were split by the scheme {name}").format(**split)
    yield text + (f", with a gap of {split['gap']:g} s to training." if split.get("gap") else ".")
    if (seconds := outcome.training_seconds) is not None:
        last = math.isclose(seconds, split.get("train_seconds") or 0)
        yield f"Training used {'only the last ' * last}{seconds:.0f} s{' of the rest' * last}."
    elif split.get("train_seconds"):
        yield f"Training used at most the last {split['train_seconds']:g} s of the other trials."
    faults = [fault for session in outcome.overview[1] for fault in session]
    if faults:
        seconds = sum(fault.stop - fault.start for fault in faults)
        yield f"Outages and frozen targets took {seconds:.3g} s, which were not trained on."
    if bad := outcome.decoder.extractor.bad:
        names = outcome.decoder.channel_names
        yield f"Bad channels were left out: {_listed(f'{names[i]} ({why})' for i, why in bad)}."


def _trials(config: Config) -> Iterator[str]:
    (start, stop), band = config["trials"]["window"], config["trials"]["band"]
    filtered = f", filtered from {band[0]:g} to {band[1]:g} Hz" if band else ""
    yield f"Each trial was the signal from {start:g} to {stop:g} s after its cue{filtered}."


def _inputs(outcome: Outcome, config: Config) -> Iterator[str]:
    decoder, features, chosen = outcome.decoder, config["features"], outcome.chosen
    extractor, used = decoder.extractor, [decoder.channel_names[i] for i in decoder.signature.kept]
    if "features.electrodes" in outcome.choices.made:
        yield (
            f"Forward selection for a ridge regression chose {len(used)} of the electrodes on the "
            f"training span ({_listed(features['electrodes'])}), and chose again in each fold."
        )
    elif len(extractor.bad) < len(extractor.dropped):
        yield f"The inputs were restricted to {_listed(used)}."
    if extractor.repair is not None:
        yield "Channels that left their range of training were repaired as they were decoded."
    if decoder.feature_names:
        if len(decoder.row_shape) > 1:
            yield f"The features of each channel were {_listed(extractor.kind_names)}."
    else:
        if any(isinstance(stage, Reference) and stage.average for stage in extractor.stages):
            yield "The signal was referenced to the common average."
        if mains := decoder.about.get("mains"):
            yield f"Mains at {_listed(mains)} Hz was filtered out, with its harmonics."
        if chosen.get("spatial") == "supervised" and features.get("whiten") is True:
            yield SPATIAL["whiten"]
        if chosen.get("spatial") in SPATIAL:
            yield SPATIAL[chosen["spatial"]]
        window, hop = (1000 * rows / decoder.sfreq for rows in (extractor.window, extractor.hop))
        if features.get("name") in FEATURES:
            frames = f"windows of {window:.3g} ms" if "window" in features else "the signal"
            yield (
                f"Every {hop:.3g} ms, {FEATURES[features['name']]} were computed from {frames}. "
                f"The features used were {_listed(extractor.kind_names)}."
            )
        else:
            yield f"The model read the {features.get('name')} input in steps of {hop:.3g} ms."
    stages = conditioning_of(decoder.model).stages
    if steps := [text for own in stages if (text := _step(own, config, decoder.frame_rate))]:
        yield f"The inputs were {_listed(steps)}."


def _step(stage: Stage, config: Config, rate: float) -> str:
    match stage:
        case conditioning.Logarithm():
            return "log-transformed where they are magnitudes"
        case conditioning.SquareRoot():
            return "square-rooted"
        case conditioning.Standardise(clip=clip):
            options = config["conditioning"]
            robust = options["scale"] == "robust" and options.get("counts") is not True
            by = "median and interquartile range" if robust else "mean and standard deviation"
            clipped = f", clipped at {clip:g} standard deviations" if clip else ""
            return f"standardised by their {by}{clipped}"
        case conditioning.RemoveCommonMode():
            return "reduced by their median across channels"
        case conditioning.Project():
            return f"projected onto {len(stage.components)} principal components"
        case conditioning.History():
            past: dict[str, Sequence[float]] = {
                "their values at lags": stage.lags,
                "exponential averages with time constants": stage.time_constants,
            }
            each = (
                f"{what} of {_listed(n / rate for n in own)} s" for what, own in past.items() if own
            )
            return f"extended by {_listed(each)}"
    return ""


def _model(outcome: Outcome, config: Config) -> Iterator[str]:
    model, decoder = config["model"], outcome.decoder
    yield f"The decoder was {MODELS.get(model['name'], model['name'])}."
    if isinstance(inner := model.get("observation"), dict):
        yield f"It filtered the output of {MODELS.get(inner['name'], inner['name'])}."
    inner = inner or model
    if isinstance(network := model.get("net"), dict):
        yield f"Their class was {network['_target_']}, with a window of {model['window']:g} s."
    if not (module := model.get("module") or "flextorch.").startswith("flextorch."):
        yield f"It was trained by the custom module {module}."
    if (penalty := inner.get("regression", inner).get("penalty")) in PENALTIES:
        yield f"The linear weights had {PENALTIES[penalty]}."
    if (inner.get("change") or {}).get("strength"):
        yield "Training allowed for random losses, gains and offsets of channels."
    if inner.get("detrend") is True and inner.get("baseline"):
        yield f"The training targets' drift over {inner['baseline']:g} s was removed."
    if epochs := model.get("stop_epoch"):
        yield f"Gradient descent ran for {epochs} epoch{'s' * (epochs > 1)}."
    if config.get("init_from"):
        yield "It started from the weights of an earlier run."
    if "_target_" in config["postfilter"] and "trials" not in config:
        yield "A final linear filter was fitted to the held-out outputs."
    if math.isinf(ahead := decoder.lookahead):
        yield "The decoder was offline: each output depended on the whole recording."
    elif "trials" not in config:
        yield (
            f"Each output used {ahead:.3g} s of later input."
            if ahead
            else "The decoder was causal."
        )
    if count := len(outcome.choices.made):
        yield (
            f"The {count} settings in the table below were resolved automatically on the training "
            "data, by cross-validation where they needed a score."
        )


def _scores(outcome: Outcome) -> Iterator[str]:
    headline, scores = outcome.decoder.task.headline, outcome.test or outcome.validation
    name = HEADLINES.get(headline, headline).replace("mean r", "mean Pearson correlation r")
    where = (
        "the test data" if outcome.test else "the validation folds, which also made the choices,"
    )
    if not math.isfinite(scores[headline]):
        return
    yield f"On {where} the {name} was {scores[headline]:.3f}."
    low, high = scores.get(f"{headline}_interval") or (math.nan, math.nan)
    if math.isfinite(low + high):
        how = f"{RESAMPLES} bootstrap resamples of {BLOCK_SECONDS:g} s blocks"
        how = "Wilson's formula" if "count" in scores else how
        yield f"Its 95% interval, from {how}, was {low:.3f} to {high:.3f}."
    if (
        math.isfinite(chance := scores.get(f"{headline}_chance", math.nan))
        and "count" not in scores
    ):
        tries = "circular shifts of the output" + " and shuffles of the trials" * ("cues" in scores)
        yield f"Chance, as the 95th percentile over {tries}, was {chance:.3f}."
