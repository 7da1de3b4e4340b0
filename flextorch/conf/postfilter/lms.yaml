# An FIR filter after a regression. The folds choose a length and a step size for each finger.
name: lms
_target_: flextorch.training.lms.LMS
lengths: [0.1, 0.25, 0.5, 1.0]  # seconds
steps: [1.0e-4, 3.0e-4, 1.0e-3, 3.0e-3, 1.0e-2]  # relative to the power of the filter's input
