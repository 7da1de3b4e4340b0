# @package features
bad_channels: []  # names, or numbers counted from 1
find_bad: true  # also leave out flat, duplicated, noisy and spiky channels
reference: average  # or none
notch: auto  # the mains that shows in the signal; or its frequency in hertz, or null
spatial: auto  # chosen on the folds; or none, whiten, supervised
repair: true  # replace electrodes that break, and undo a gain, offset or mains that is certain
margin: 2.0  # certain is this many times beyond what training reached
