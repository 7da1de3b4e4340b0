import torch

from flextorch.training.batches import Batches, window_starts

ROWS = torch.arange(100)


def test_an_epoch_holds_each_row_once_in_an_order_that_seed_and_epoch_decide():
    def order(seed, epoch):
        return torch.cat([x for (x,) in Batches([ROWS], ROWS, 20, seed).epoch(epoch)]).tolist()

    assert sorted(order(0, 0)) == ROWS.tolist()
    assert order(0, 0) == order(0, 0) != order(0, 1) != order(1, 1)


def test_windows_are_consecutive_and_never_cross_a_boundary():
    starts = window_starts([60, 5, 35], 10, ROWS.device)
    ((windows,),) = Batches([ROWS], starts, 1000, 0, window=10).epoch(0)
    assert (windows.diff() == 1).all()
    assert sorted(windows[:, 0].tolist()) == [*range(51), *range(65, 91)]


def test_processes_share_out_each_batch():
    data = Batches([ROWS], ROWS, 20, 0)
    for (whole,), (a,), (b,) in zip(
        data.epoch(3), data.epoch(3, 0, 2), data.epoch(3, 1, 2), strict=True
    ):
        assert sorted([*a, *b]) == sorted(whole)


def test_a_batch_ends_with_the_places_that_count():
    counted = torch.stack([ROWS < 50, ROWS % 3 == 0], 1)
    starts = window_starts([100], 10, ROWS.device)
    data = Batches([ROWS], starts, 8, 0, window=10, counted=counted, warm_up=2)
    for rows, places in data.epoch(0, 1, 2):
        expected = counted[rows] & (torch.arange(10) >= 2)[:, None]
        assert places.tolist() == expected.flatten().nonzero()[:, 0].tolist()
