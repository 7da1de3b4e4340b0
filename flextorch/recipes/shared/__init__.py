"""The parts that several recipes are made of."""
