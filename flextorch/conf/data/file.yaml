# Your own recordings.
name: file
_target_: flextorch.datasets.file.load
path: ???  # a file, or [a, b] for several recordings of one subject
# null leaves the choice to the file; `flextorch info FILE` shows what that gives.
target_path: null  # a second file that holds the targets
sfreq: null  # in hertz
target_sfreq: null  # in hertz; by default the signal's, if the file states none
target_delay: null  # seconds to add to the targets' times: above 0 if the signal arrives late
signal: null  # the variable, stream or series that holds the input
features: null  # true for ready features, false for a signal
channels: null  # names or patterns to keep, as in [ECOG_*]
exclude: null  # names or patterns to leave out
targets: null  # a variable, or names or patterns, as in [thumb, index]
subject: null  # the cell of MATLAB cell arrays, counted from 1
bin: 0.05  # seconds in which the spikes of an NWB Units table are counted
cues: null  # train on cues: true for the file's own events, or a table of events for each path
cue_duration: null  # seconds, for cues that have no duration
cue_labels: null  # the events that are cues, and their targets, as in {1:thumb,2:index}
