"""The two networks of `deblur_cli.solvers.bank`, which runs them as ONNX files."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from deblur_cli.solvers.bank.filters import CELL, MEMBERS, Hints

DEPTHS = 32, 64, 96, 128  # at a half of the tile's size, a quarter, an eighth and a sixteenth
READINGS = 4  # logs of the error that is left, of the radius and of its doubt; and the log odds of a smear
EARLY_HINTS = 3  # that the first layer sees. This gives it 48 inputs, a count that runs fast
FAINTEST = 0.006  # of white: a contrast under this is not scaled up further


def enlarged(values: Tensor, factor: int) -> Tensor:
    return functional.interpolate(values, scale_factor=factor, mode="bilinear")


def _doubled(values: Tensor) -> Tensor:
    return functional.interpolate(values, scale_factor=2)


def _local_mean(values: Tensor, cell: int) -> Tensor:
    """The mean over about three cells around each cell."""
    return functional.avg_pool2d(functional.avg_pool2d(values, cell), 3, 1, 1, count_include_pad=False)


def _channels_last(*parts: Tensor) -> Tensor:
    return torch.cat(parts, 1).contiguous(memory_format=torch.channels_last)


class Residual(nn.Sequential):
    """Convolutions that are added to their input."""

    def __init__(self, depth: int, count: int) -> None:
        super().__init__(*(layer for _ in range(count) for layer in (nn.ReLU(), nn.Conv2d(depth, depth, 3, padding=1))))

    def forward(self, values: Tensor) -> Tensor:
        return values + super().forward(values)


class Weigher(nn.Module):
    """A U-Net that sees a tile and its bank, each over the local contrast."""

    def __init__(self) -> None:
        super().__init__()
        half, quarter, eighth, sixteenth = DEPTHS
        inputs = 4 * (1 + MEMBERS) + 5 + EARLY_HINTS
        self.half_size = nn.Sequential(nn.Conv2d(inputs, half, 3, padding=1), Residual(half, 1))
        self.quarter = nn.Sequential(nn.Conv2d(half, quarter, 2, 2), Residual(quarter, 2))
        self.eighth = nn.Sequential(nn.Conv2d(quarter, eighth, 2, 2), Residual(eighth, 2))
        self.hinted = nn.Conv2d(len(Hints._fields), eighth, 1)
        self.sixteenth = nn.Sequential(
            nn.Conv2d(eighth, sixteenth, 2, 2), Residual(sixteenth, 2), nn.Conv2d(sixteenth, eighth, 1)
        )
        self.eighth_again, self.to_quarter = Residual(eighth, 2), nn.Conv2d(eighth, quarter, 1)
        self.quarter_again = Residual(quarter, 1)
        self.odds = _head(nn.Conv2d(quarter, 1 + MEMBERS, 1))
        nn.init.constant_(self.odds.bias[:1], 2)  # begin by changing little
        self.readings = nn.Sequential(nn.Conv2d(eighth, eighth, 1), nn.ReLU(), _head(nn.Conv2d(eighth, READINGS, 1)))

    def forward(self, brightness: Tensor, changes: Tensor, colour: Tensor, hints: Tensor) -> tuple[Tensor, ...]:
        """The weights, with "unchanged" first; the readings; the local contrast; and features for the cleaner."""
        level = enlarged(_local_mean(brightness, 4), 4)
        detail = brightness - level
        energy = detail * detail + 0.25 * (changes * changes).mean(1, keepdim=True)
        contrast = enlarged((_local_mean(energy, 8) + FAINTEST**2).sqrt(), 4)
        half = self.half_size(
            _channels_last(
                functional.pixel_unshuffle(torch.cat([detail, changes], 1), 2) / contrast,
                (colour - enlarged(_local_mean(colour, 2), 2)) / contrast,
                4 * functional.avg_pool2d(brightness, 2) - 2,
                (10 * functional.max_pool2d(brightness, 2) - 8.5).clamp(min=0),  # what may be clipped
                contrast.log() + 3.5,
                functional.interpolate(hints[:, :EARLY_HINTS], scale_factor=CELL // 2),
            )
        )
        quarter = self.quarter(half)
        eighth = self.eighth(quarter) + self.hinted(hints)
        eighth = self.eighth_again(eighth + _doubled(self.sixteenth(eighth)))
        quarter = self.quarter_again(quarter + _doubled(self.to_quarter(eighth)))
        return self.odds(quarter).float().softmax(1), self.readings(eighth).float(), contrast, half, quarter


class Cleaner(nn.Module):
    """What to add to the weighted result, against noise, ripples and JPEG."""

    def __init__(self) -> None:
        super().__init__()
        half, quarter = DEPTHS[:2]
        self.first, self.half_size = nn.Conv2d(4 + 2, half, 3, padding=1), Residual(half, 2)
        self.to_quarter = nn.Conv2d(half, quarter, 2, 2)
        self.quarter = nn.Sequential(Residual(quarter, 2), nn.ConvTranspose2d(quarter, half, 2, 2))
        self.last = nn.Sequential(Residual(half, 2), nn.ReLU(), _head(nn.Conv2d(half, 4 + 2, 3, padding=1)))

    def forward(
        self, change: Tensor, colour_change: Tensor, contrast: Tensor, features: Tensor, coarse_features: Tensor
    ) -> tuple[Tensor, ...]:
        """The residuals of the brightness and of the colour."""
        seen = _channels_last(functional.pixel_unshuffle(change, 2), colour_change) / contrast
        half = self.half_size(self.first(seen) + features)
        residual = self.last(half + self.quarter(self.to_quarter(half) + coarse_features)) * contrast
        return functional.pixel_shuffle(residual[:, :4], 2), residual[:, 4:]


def _head(layer: nn.Conv2d) -> nn.Conv2d:
    """The layer, starting from an output of 0."""
    for values in layer.parameters():
        nn.init.zeros_(values)
    return layer
