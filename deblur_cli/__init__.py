"""Deblurring and deconvolution, with the blur, the noise and the smoothing found from the image."""

from typing import TYPE_CHECKING, Any

from deblur_cli.errors import DeblurWarning

if TYPE_CHECKING:
    from deblur_cli.api.functions import blur, deblur, estimate_psf, phantoms, sweep

__version__ = "0.5.0"
__all__ = ["DeblurWarning", "blur", "deblur", "estimate_psf", "phantoms", "sweep"]


def __getattr__(name: str) -> Any:
    # Lazy, since the command must set up the process before NumPy loads.
    if name in __all__:
        from deblur_cli.api import functions

        return getattr(functions, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
