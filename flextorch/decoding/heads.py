"""What a decoder may ask of a model's stage, in order to do less work for the same outputs."""

from collections.abc import Sequence

from torch import Tensor

from flextorch.stage import Stage


class Head(Stage):
    """A stage that reads (..., channels, kinds) only through weights, some of which may be 0."""

    def input_weights(self) -> list[Tensor]:
        """Each has the channels outermost: (channels × kinds, ...)."""
        raise NotImplementedError

    def on_channels(self, keep: Tensor, count: int) -> "Head":
        """The same stage for an input that has only these of its `count` channels."""
        raise NotImplementedError


class LinearHead(Head):
    """A head whose output depends on one frame alone, through (outputs, columns) matrices."""

    def matrices(self) -> list[Tensor]:
        raise NotImplementedError

    def with_matrices(self, matrices: Sequence[Tensor]) -> "LinearHead":
        raise NotImplementedError

    def input_weights(self) -> list[Tensor]:
        return [matrix.T for matrix in self.matrices()]

    def on_channels(self, keep: Tensor, count: int) -> Head:
        by_channel = (matrix.unflatten(1, (count, -1)) for matrix in self.matrices())
        return self.with_matrices([matrix[:, keep].flatten(1) for matrix in by_channel])
