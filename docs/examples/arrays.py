"""From your own arrays to a score. The signal here is made up."""

import numpy as np

import flextorch

# A minute of four channels at 500 Hz. The first two grow louder as "their" finger bends.
rng = np.random.default_rng(0)
time = np.arange(30_000) / 500
glove = np.maximum(0, np.sin(time[:, None] * [1.1, 1.7]))
signal = rng.standard_normal((len(time), 4))
signal[:, :2] *= 1 + glove

recording = flextorch.Recording(
    signal=signal, sfreq=500, targets=glove, target_names=["thumb", "index"]
)
decoder = flextorch.fit(recording.crop(0, 40), model="linear")
scores = decoder.evaluate(recording.crop(40, 60))
print(f"r = {scores['mean_r']:.2f}")
