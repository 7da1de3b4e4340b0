name: file
_target_: flextorch.datasets.file.load
path: ???
