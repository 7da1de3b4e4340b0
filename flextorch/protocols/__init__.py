"""The `protocol` group: how recordings are split, fitted and scored."""
