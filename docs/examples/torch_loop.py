"""Band features, LWR and the switching filter in a plain torch loop. The signal is made up."""

import torch

from flextorch import nn

torch.manual_seed(0)
time = torch.arange(30_000) / 500
glove = torch.sin(time[:, None] * torch.tensor([1.1, 1.7])).clamp(min=0)
signal = torch.randn(len(time), 2) * (1 + glove)

bands = nn.Bands(sfreq=500)
frames, _ = bands(signal)  # (frames, channels, kinds)
x, y = frames.flatten(1), glove[bands.window - 1 :: bands.hop]
train, test = slice(0, 1000), slice(1000, None)
x = (x - x[train].mean(0)) / x[train].std(0)

lwr = nn.LWR(n_features=x.shape[1], n_outputs=2)
optimizer = torch.optim.Adam(lwr.parameters(), lr=0.02)
for _ in range(200):
    optimizer.zero_grad()
    torch.nn.functional.mse_loss(lwr(x[train]), y[train]).backward()
    optimizer.step()

with torch.no_grad():
    snds = nn.SNDS(n_outputs=2, grid=16).fit(lwr(x[train]), y[train], sfreq=500 / bands.hop)
    filtered, _ = snds(lwr(x[test]))
print(f"r = {torch.corrcoef(torch.stack([filtered[:, 0], y[test, 0]]))[0, 1]:.2f}")
