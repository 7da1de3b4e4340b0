"""Each model under its own name. A `network.py` is plain torch, and all that decoding imports."""
