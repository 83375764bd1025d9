"""How a PSF varies over the frame: a polynomial in the position, of the degree that held-out stars support."""

import numpy as np

from deblur_cli.kernels.varying import NODES

MOST_DEGREE = 2  # of the polynomial by which the PSF varies over the frame
STARS_PER_TERM = 3  # that are needed, so that noise is not fitted
LEAST_GAIN = 0.1  # in the logarithm of a held-out star's squared error, beyond twice the standard error of that
MOST_LEVERAGE = 2.0  # variance of the fit at the frame's edge, over a typical star's. More is extrapolation


def monomials(places: np.ndarray, degree: int) -> np.ndarray:
    """A row for each place, which runs from -1 to 1 over the frame."""
    y, x = places.T[-2:]
    return np.stack([y**up * x ** (total - up) for total in range(degree + 1) for up in range(total + 1)], -1)


def highest_degree(places: np.ndarray) -> int:
    """The highest that so many stars could support."""
    enough = (at for at in range(MOST_DEGREE + 1) if len(places) >= STARS_PER_TERM * monomials(places, at).shape[1])
    return max(enough, default=0) if places.shape[1] == 2 else 0


def supported_degree(places: np.ndarray, shapes: np.ndarray, weights: np.ndarray) -> int:
    """The degree that best predicts each star from the others. `shapes` has a row of pixels for each."""
    best, errors = 0, _held_out_errors(places, shapes, weights, 0)
    for degree in range(1, highest_degree(places) + 1):
        own = _held_out_errors(places, shapes, weights, degree)
        gains, at_nodes = np.log(errors / own), monomials(_nodes(), degree) @ _fitting(places, weights, degree)
        is_held = (at_nodes**2 @ (1 / weights)).max() * np.median(weights) < MOST_LEVERAGE
        if is_held and gains.mean() - 2 * gains.std() / len(gains) ** 0.5 > LEAST_GAIN:
            best, errors = degree, own
    return best


def fitted_nodes(places: np.ndarray, shapes: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """A row of pixels for each node. Stars that the others predict badly, such as close pairs, count for less."""
    errors = _held_out_errors(places, shapes, weights, degree)
    return np.asarray(monomials(_nodes(), degree) @ _fitting(places, 1 / (errors + np.median(errors)), degree) @ shapes)


def refitted(nodes: np.ndarray, degree: int) -> np.ndarray:
    """The nearest polynomial to a row for each node. Fewer terms make a quicker operator."""
    return np.asarray(monomials(_nodes(), degree) @ _fitting(_nodes(), np.ones(len(nodes)), degree) @ nodes)


def _nodes() -> np.ndarray:
    return np.indices((NODES, NODES)).reshape(2, -1).T - 1.0


def _fitting(places: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """The matrix that turns the stars' values into the polynomial's coefficients, by weighted least squares."""
    return np.asarray(np.linalg.pinv(monomials(places, degree) * weights[:, None] ** 0.5) * weights**0.5)


def _held_out_errors(places: np.ndarray, shapes: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """Each star's squared error if it is left out of the fit, by the closed form."""
    hat = monomials(places, degree) @ _fitting(places, weights, degree)
    return np.asarray(np.square(shapes - hat @ shapes).sum(1) / np.maximum(1 - hat.diagonal(), 1e-6) ** 2 + 1e-30)
