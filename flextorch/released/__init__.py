"""What only earlier releases' decoders and runs use. It is frozen: they must behave as they did.

The rest of the package imports nothing from here but `table`.
"""
