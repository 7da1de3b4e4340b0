"""Many finished runs in one table, and our figures beside a paper's."""
