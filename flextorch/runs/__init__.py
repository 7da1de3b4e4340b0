"""One run, sweeps of runs, the run folder, and tables of many runs."""
