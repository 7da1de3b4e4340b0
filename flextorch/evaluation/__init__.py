"""How data are split, and how predictions are scored."""
