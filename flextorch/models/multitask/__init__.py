"""`model=multitask`: detectors that share weights between the fingers."""
