# @package features
# How a raw signal is cleaned. Every choice of features has these keys.
bad_channels: []  # names, or numbers counted from 1
electrodes: null  # how many to use, chosen on the training span; or their names; null for all
kinds: null  # the bands or other kinds of feature to use, by name or wildcard, as in [70-130,lmp]; null for all
find_bad: true  # also leave out flat, duplicated, noisy and spiky channels
reference: average  # or none
notch: auto  # the mains that shows in the signal; or its frequency in hertz, [[each of its lines]], or null
new_mains: auto  # the repair also takes out a mains that appears later, unless notch is null
spatial: auto  # chosen on the folds; or none, whiten, supervised
whiten: auto  # whether the electrodes beside supervised filters are whitened; chosen on the folds
repair: true  # replace electrodes that break, and undo a gain, offset or mains that is certain
margin: 2.0  # a fault must lie this many times beyond the range of training
