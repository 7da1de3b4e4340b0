"""Choose a model with scikit-learn. The features are made up."""

import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import flextorch

rng = np.random.default_rng(0)
glove = np.maximum(0, np.sin(np.arange(1800)[:, None] / 20 * [1.1, 1.7]))
features = glove @ rng.standard_normal((2, 8)) + 0.5 * rng.standard_normal((1800, 8))

# Rows are in time order and neighbours resemble each other: never shuffle, and leave a gap.
search = GridSearchCV(
    flextorch.Regressor(sfreq=20.0, overrides=["model.folds=2"]),
    {"model": ["linear", "kalman"]},
    cv=TimeSeriesSplit(n_splits=2, gap=40),
)
search.fit(features[:1200], glove[:1200])
print(search.best_params_, f"R2 = {search.score(features[1200:], glove[1200:]):.2f}")
