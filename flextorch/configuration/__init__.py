"""From YAML and overrides to the objects that they describe."""
