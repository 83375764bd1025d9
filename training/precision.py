"""Training in bfloat16, where the processor has it."""

import torch


def half_precision() -> torch.autocast:
    """A context in which products of matrices are made in bfloat16. Without the processor's help, it does nothing."""
    return torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported())
