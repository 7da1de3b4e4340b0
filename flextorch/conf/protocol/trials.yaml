# @package _global_
# Cut a trial at each event, and classify it.
protocol:
  name: trials
  _target_: flextorch.protocols.trials.WholeTrials

paradigm: imagery  # tells the data group what the model needs
trials:
  _target_: flextorch.protocols.trials.TrialOptions
  events: null  # the classes, as in [T1, T2]; null takes the events that look like cues
  window: [0.5, 3.5]  # seconds from the event
  band: [8.0, 30.0]  # hertz; null for no filter
