"""Results for people: figures, tables in the terminal, and the HTML report."""
