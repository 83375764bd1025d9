"""The paper's method on plain arrays: the kernel, the filter, and the three rules for beta.

W. C. Simo Tao Lee, A variational technique of mollification applied to backward heat conduction problems.
Numbers in brackets are its equations.

Heat that diffuses for a time T blurs an image u into g = psi * u (7). Dividing by psi again would amplify the noise
without bound. So the paper looks for the image that fits the data, and that a mollifier C changes little (13):

    u_beta = argmin |psi * u - g|^2 + |u - C u|^2

C is a Gaussian of width beta. Both terms are convolutions, so each frequency is solved by itself, as in this example.
The tool does the same, with other borders and a part of the frequencies at a time.

>>> w = [2 * np.pi * np.fft.fftfreq(64)] * 2
>>> u = np.outer(np.hanning(64), np.hanning(64))
>>> g_hat = heat_kernel(w, sigma=(3, 3), tau=1) * np.fft.fft2(u)
>>> u_beta = np.fft.ifft2(gain(heat_kernel(w, sigma=(3, 3), tau=1), penalty(w, beta=0.1)) * g_hat).real
>>> bool(np.abs(u_beta - u).max() < 0.001)
True
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from numpy.typing import DTypeLike

# One vector for each axis, of the angular frequencies w = 2 pi xi. Together they span a grid.
Frequencies = Sequence[np.ndarray]

ORDER = 2  # the paper's s: near frequency 0, a Gaussian mollifier differs from 1 by |w|^s


def spread(vectors: Sequence[np.ndarray], dtype: DTypeLike = np.float64) -> list[np.ndarray]:
    """The vectors, one for each axis, shaped so that they broadcast to the whole grid."""
    last = len(vectors) - 1
    return [np.asarray(v, dtype).reshape((-1,) + (1,) * (last - axis)) for axis, v in enumerate(vectors)]


def squared(values: np.ndarray) -> np.ndarray:
    """|values|^2, for real or complex values."""
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values * values


# The blur: Section 2


def heat_kernel(w: Frequencies, sigma: Sequence[float], tau: float, dtype: DTypeLike = np.float64) -> np.ndarray:
    """psi = exp(-G |w|^(2 tau)) on the grid (9), where G is the integral of gamma from 0 to T.

    The blur is given by its width, with G = (sigma^2 / 2)^tau. Then each axis can have a width of its own:
    psi = exp(-(sum_i sigma_i^2 w_i^2 / 2)^tau).
    """
    terms = [(width * along) ** 2 / 2 for width, along in zip(sigma, w, strict=True)]
    floor = least_exponent(dtype)
    if tau == 1:  # a Gaussian is a product over the axes, which spares an exponential for each frequency
        factors = spread([np.exp(np.maximum(-term, floor)) for term in terms], dtype)
        return reduce(lambda a, b: np.maximum(product := a * b, math.exp(floor), out=product), factors)
    # A small tau goes with widths whose squares lie outside float32, so their scale is applied last.
    scale = max(sigma) ** 2 * float(np.abs(w[-1]).max()) ** 2
    scale = 1.0 if 1e-12 < scale < 1e12 or not scale else scale
    exponent = reduce(np.add, spread([term / scale for term in terms], dtype))
    exponent **= tau
    exponent *= -min(scale**tau, 1e20)
    np.maximum(exponent, floor, out=exponent)
    return np.exp(exponent, out=exponent)


def least_exponent(dtype: DTypeLike) -> float:
    """The least ln(psi). Below it psi^2 would be subnormal, which is slow and could let psi^2 + D reach zero."""
    return 0.45 * math.log(np.finfo(np.dtype(dtype).name).tiny)


def sigma_of(integral: float, tau: float) -> float:
    """The width of the blur whose gamma has this integral, G."""
    return math.sqrt(2) * integral ** (0.5 / tau)


def integral_of(sigma: float, tau: float) -> float:
    """G, for a blur of this width."""
    return (sigma**2 / 2) ** tau


# The restoration: Theorem 1


def penalty(w: Frequencies, beta: float, dtype: DTypeLike = np.float64) -> np.ndarray:
    """D = |1 - phi(beta w)|^2 on the grid: what |u - C u|^2 costs at each frequency (12).

    The mollifier's transform is phi = exp(-beta^2 |w|^2 / 2), a product over the axes. So 1 - phi is built axis by
    axis, as 1 - xy = (1 - x) + x (1 - y). That form does not cancel at low frequencies.
    """
    *others, root = spread([-np.expm1(-0.5 * (beta * along) ** 2) for along in w], dtype)
    for other in reversed(others):
        root = root * (1 - other)
        root += other
    return np.square(root, out=root)


def penalty_at(radius: np.ndarray, beta: float | np.ndarray) -> np.ndarray:
    """The same D, for frequencies of these sizes |w|."""
    return np.expm1(-0.5 * beta**2 * radius**2) ** 2


def gain(psi: np.ndarray, d: np.ndarray) -> np.ndarray:
    """The filter conj(psi) / (|psi|^2 + D), which turns the transform of g into that of u_beta (19).

    The paper's psi is real and positive. That of a measured PSF may be complex, and may be zero.
    """
    denominator = squared(psi)
    denominator += d
    denominator += np.finfo(denominator.dtype).tiny
    return psi.conj() / denominator


def rejected(psi: np.ndarray, d: np.ndarray) -> np.ndarray:
    """Pi = D / (|psi|^2 + D): the share of each frequency of g that stays in the residual g - psi * u_beta."""
    return d / (d + squared(psi) + np.finfo(d.dtype).tiny)


def residual(psi: np.ndarray, d: np.ndarray, power: np.ndarray) -> float:
    """The norm of g - psi * u_beta, by Parseval's identity. `power` is |g_hat|^2, and sums to the squared norm of g."""
    return math.sqrt(np.vdot(rejected(psi, d) ** 2, power))


def exposure_terms(psi: np.ndarray, g_hat: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
    """What one exposure of several adds to the filter's two sums. Its weight w is one over its noise's variance.

    With a fit term for each exposure, the minimum of (13) is

        u_hat = sum(w_i conj(psi_i) g_hat_i) / (sum(w_i |psi_i|^2) + D sum(w_i))

    That is `gain` for one image with psi^2 = sum(w_i |psi_i|^2) / sum(w_i), which has no zero unless all have it.
    The image is the proper coaddition of Zackay and Ofek, Astrophys. J. 836, 188 (2017).
    """
    return weight * psi.conj() * g_hat, weight * squared(psi)


# Choosing beta. In all three rules, delta is the norm of the noise.


def a_priori(delta: float, c: float = 0.2, theta: float = 0.5) -> float:
    """beta = c delta^(theta / s): the rule of the paper's experiments, in Section 5."""
    return c * delta ** (theta / ORDER)


def a_priori_smooth(
    delta: float, smoothness: float, bound: float, tau: float, integral: float, operator_error: float | None = None
) -> float:
    """The order-optimal beta of Section 3, for an image whose norm in H^p is at most E.

    p is `smoothness`, E is `bound`, and G is `integral`. `operator_error` is a bound h on the error of psi.
    """
    q = smoothness / (2 * tau)
    log_rho = math.log(bound) + q * math.log(max(1, 2 * (2 * math.pi) ** (2 * tau) * integral))
    log_ratio = math.log(delta) - log_rho
    if operator_error is not None:  # Theorem 3: beta = (h + delta / rho)^(1 / 2s)
        return (operator_error + math.exp(log_ratio)) ** (1 / (2 * ORDER))
    from scipy.special import wrightomega

    # Theorem 2: beta = t^(1 / 2s), where sqrt(t) (-ln t)^-q = delta / rho. With x = -ln(t) / 2q, that equation
    # reads x + ln x = -ln(delta / rho) / q - ln 2q. Its root is Wright's omega function.
    x = float(wrightomega(-log_ratio / q - math.log(2 * q)))
    return math.exp(-q * x / ORDER)


def morozov_target(delta: float, r: float = 1.0) -> float:
    """delta + delta^r: the residual that the a-posteriori rule of Section 4 aims at."""
    return delta + delta**r


def morozov(residual_of: Callable[[float], float], target: float, least: float, most: float) -> float:
    """The beta whose residual is `target`. The residuals at `least` and at `most` must lie on either side of it.

    The residual rises with beta, so there is one root (Proposition 5). Algorithm 1 walks down to it in steps of 2 %.
    A root finder lands within one such step.
    """
    from scipy.optimize import brentq

    log_beta = brentq(lambda x: residual_of(math.exp(x)) - target, math.log(least), math.log(most), xtol=1e-6)
    return math.exp(log_beta)
