name: linear
_target_: flextorch.recipes.linear.LinearRecipe
folds: 5
penalty: elastic_net  # or lasso, ridge, pace, none
l1_ratio: 0.5
strength: null  # by default, chosen on the folds
focus: 0.7  # how much less relevant electrodes and bands are penalised; 0 for not at all
