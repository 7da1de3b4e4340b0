# Simulated finger activity, added to a real recording. Its scores are simulated.
name: planted
_target_: flextorch.datasets.planted.load
path: ???  # a raw signal in microvolts, whose noise the activity is planted in
glove: null  # a recording whose targets drive the activity; null for simulated flexions
seed: 0  # another seed puts the sources elsewhere
band: [40.0, 90.0]  # of the bursts, in hertz
footprint: 0.6  # the width of a source, in electrode spacings
strength: 1.0  # 0 plants nothing, which is a null control
