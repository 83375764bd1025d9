"""Deblur images by running fractional heat diffusion backwards."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from deblur_cli.api import blur, deblur, sweep

__version__ = "0.1.0"
__all__ = ["blur", "deblur", "sweep"]


def __getattr__(name: str) -> Any:
    # Lazy, so that `deblur-cli --help` loads no numpy.
    if name in __all__:
        from deblur_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
