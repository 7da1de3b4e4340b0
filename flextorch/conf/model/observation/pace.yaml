# Pace regression, as a model of its own or as the observation of snds.
name: pace
_target_: flextorch.models.pace.Pace
folds: 5  # contiguous folds of the training span
estimator: eb  # or nested, subset, pace2, pace4, pace6, ols, olsc, aic, bic, ric
threshold: 2.0  # of olsc, on the squared distance
