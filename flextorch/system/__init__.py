"""What every layer needs of the machine: files, the console, JSON."""
