"""The Muon optimiser (Jordan and others, 2024). PyTorch's own needs bfloat16, which many processors lack."""

from collections.abc import Iterable

import torch

from training.precision import half_precision

MOMENTUM = 0.95
DECAY = 0.02  # of the weights, for each unit of the learning rate
POLYNOMIAL = 3.4445, -4.7750, 2.0315  # five rounds of it carry every singular value to about 1


class Muon(torch.optim.Optimizer):
    """Steps along the nearest orthogonal matrix to the gradient's running mean."""

    def __init__(self, matrices: Iterable[torch.Tensor], rate: float) -> None:
        super().__init__(matrices, {"lr": rate})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weights in group["params"]:
            mean = self.state[weights].setdefault("mean", torch.zeros_like(weights))
            mean.lerp_(weights.grad, 1 - MOMENTUM)
            direction = _orthogonal(weights.grad.lerp(mean, MOMENTUM).flatten(1))
            weights.mul_(1 - DECAY * group["lr"]).sub_(direction.reshape(weights.shape), alpha=group["lr"])


def _orthogonal(matrix: torch.Tensor) -> torch.Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    first, third, fifth = POLYNOMIAL
    matrix = matrix / (matrix.norm() + 1e-7)
    with half_precision():
        for _ in range(5):
            square = matrix @ matrix.T
            powers = torch.addmm(square, square, square, beta=third, alpha=fifth)
            matrix = torch.addmm(matrix, powers, matrix, beta=first)
    return matrix
