# @package features
bad_channels: []  # names, or numbers counted from 1
find_bad: true  # also leave out flat, duplicated, noisy and spiky channels
reference: average  # or none
notch: null  # the mains frequency in hertz, or auto for the one that the recording states
