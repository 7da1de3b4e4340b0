"""`model=detector`, and what `multitask` and `discriminator` build on."""
