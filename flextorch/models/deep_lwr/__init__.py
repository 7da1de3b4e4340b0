"""`model=deep_lwr`: an ensemble of gated recurrent networks, blended with the linear LWR."""
