name: linear
_target_: flextorch.recipes.linear.LinearRecipe
folds: 5
lag: 0.0  # seconds of look-ahead
baseline: 12.0  # seconds over which the rest level follows the glove in training; or null
penalty: elastic_net  # or lasso, ridge, pace, none
l1_ratio: 0.5
strength: null  # by default, chosen on the folds
focus: 0.7  # how much less relevant electrodes and bands are penalised; 0 for not at all
