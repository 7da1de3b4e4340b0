"""What all models train with. It names none of them."""
