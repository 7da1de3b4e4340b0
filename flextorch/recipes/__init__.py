"""How each model is fitted: a module or a package for each, named as the model."""
