import pytest
import torch

import flextorch
from flextorch import nn
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from tests.support import small_recording


def randn(*shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("name", ["Bands", "AR", "Gabor"])
def test_a_feature_stage_measures_as_its_group_does_in_any_batch_and_chunks(name):
    stage, x = getattr(nn, name)(400.0), torch.from_numpy(small_recording().signal[:2000])
    group = build(compose_config([f"features={name.lower()}"])["features"], "features")
    expected = group.measurement(400.0).stage.run(x)
    assert len(expected) == (len(x) - stage.window) // stage.hop + 1
    state, frames = None, []
    for chunk in torch.stack([x, x.flip(1)]).tensor_split([3, 700], 1):
        new, state = stage(chunk, state)
        frames.append(new)
    first, second = torch.cat(frames, 1)
    tolerance = {"rtol": 1e-2, "atol": 1e-3}
    torch.testing.assert_close(first, expected, **tolerance)
    torch.testing.assert_close(second, expected.flip(1), **tolerance)


def test_lwr_is_the_papers_equation():
    lwr, x = nn.LWR(3, 2, alpha=0.5), randn(4, 7, 3)
    torch.testing.assert_close(lwr(x), lwr.regression(x) * lwr.gate(x).sigmoid().sqrt())
    lwr(x).sum().backward()
    assert all(weight.grad.any() for weight in lwr.parameters())


def test_multitask_shares_what_the_tasks_have_in_common():
    model, x = nn.Multitask(4, 3), randn(600, 4)
    labels = (x[:, :1] + x[:, 1:] > 0).float()
    optimizer = torch.optim.Adam(model.parameters(), 0.02)
    for _ in range(200):
        optimizer.zero_grad()
        loss = torch.nn.functional.binary_cross_entropy_with_logits(model(x), labels)
        (loss + model.penalty(0.02, 0.03)).backward()
        optimizer.step()
    assert (model.shared.abs() > 0.5).tolist() == [True, False, False, False]
    assert torch.equal(model.own.abs() > 0.5, torch.eye(4, dtype=bool)[1:])


def test_snds_filters_in_the_targets_units_in_batches_and_passes_gradients():
    y = 100 + 50 * torch.from_numpy(small_recording().targets[:, :2])
    z = y + 0.7 * y.std() * randn(*y.shape)
    snds = nn.SNDS(2, grid=16).fit(z[:1000], y[:1000], 25.0)
    filtered, _ = snds(z[1000:])
    assert (filtered - y[1000:]).square().mean() < 0.5 * (z - y)[1000:].square().mean()

    head, state = snds(z[1000:1400].view(2, 200, 2)[:, :50])
    tail, _ = snds(z[1000:1400].view(2, 200, 2)[:, 50:], state)
    torch.testing.assert_close(torch.cat([head, tail], 1)[0], filtered[:200])
    tail.sum().backward()
    assert all(w.grad.isfinite().all() and w.grad.any() for w in snds.parameters())
    with pytest.raises(flextorch.InputError, match=r"shape \(frames, 2\)"):
        snds.fit(z[:, :1], y, 25.0)


@pytest.mark.parametrize("name", ["LWR", "Multitask", "SNDS", "Bands", "AR", "Gabor"])
def test_each_module_follows_its_device(name):
    sizes = {"LWR": (3, 3), "Multitask": (3, 3), "SNDS": (3, 4)}.get(name, (400.0,))
    x = torch.empty(2, 9 if name == "SNDS" else 900, 3, device="meta")
    output = getattr(nn, name)(*sizes).to("meta")(x)
    assert (output[0] if isinstance(output, tuple) else output).device.type == "meta"
