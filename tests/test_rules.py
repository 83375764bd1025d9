"""The rules for beta."""

import numpy as np
import pytest
from scipy import optimize
from support import OFF_MODEL, add_noise, best_mirrored_psnr, crop, diffuse, photo, psnr

from deblur_cli import deblur
from deblur_cli.study.phantoms import paper_examples

CELL = 20 / 256
W2 = np.add.outer(*[(2 * np.pi * np.fft.fftfreq(256, CELL)) ** 2] * 2)
PAPER = {"extent": 10, "boundary": "periodic"}


def chosen(image, **options):
    return deblur(image, full_output=True, **options)[1]["channels"][0]


def warnings_of(image, **options):
    return " ".join(deblur(image, full_output=True, **options)[1]["warnings"])


def paper_data(index, integral, percent):
    example = paper_examples()[index]
    psi = np.exp(-integral * W2**example.tau)
    clean = np.fft.ifft2(psi * np.fft.fft2(example.image)).real
    delta = percent / 100 * np.linalg.norm(clean) * CELL
    noisy = clean + delta / 20 * np.random.default_rng(1).standard_normal(clean.shape)
    return noisy, psi, delta, {"tau": example.tau, "gamma": example.gamma, "noise": percent, **PAPER}


@pytest.mark.parametrize(
    ("index", "integral", "percent", "rule", "target"),
    [
        (0, 0.2, 20, {}, lambda delta: 2 * delta),
        (1, 0.15, 1, {"morozov_r": 0.5}, lambda delta: delta + delta**0.5),
        (2, 0.1, 1, {"morozov_factor": 1.2}, lambda delta: 1.2 * delta),
        (3, 0.1, 0.01, {}, lambda delta: 2 * delta),
    ],
)
def test_morozov_lands_within_one_step_of_algorithm_1(index, integral, percent, rule, target):
    noisy, psi, delta, options = paper_data(index, integral, percent)
    power = abs(np.fft.fft2(noisy, norm="ortho") * CELL) ** 2

    def residual(beta):
        penalty = np.expm1(-(beta**2) * W2 / 2) ** 2
        return np.sqrt(np.sum((penalty / (psi**2 + penalty)) ** 2 * power))

    beta = 10
    while residual(beta) > target(delta):
        beta *= 0.98
    found = chosen(noisy, rule="morozov", **rule, **options)
    assert 0.998 * beta <= found["beta"] <= beta / 0.98 * 1.002
    assert found["delta"] == pytest.approx(delta, rel=0.005)
    assert found["residual"] == pytest.approx(residual(found["beta"]), rel=0.005)


@pytest.mark.parametrize(("noise_std", "end"), [(5, "largest beta"), (1e-9, "smallest beta")])
def test_morozov_names_the_end_at_which_it_has_no_root(noise_std, end):
    with pytest.raises(ValueError, match=f"{end}.*rule='auto'"):
        deblur(add_noise(diffuse(photo(side=64), 4), 3), sigma=4, rule="morozov", noise_std=noise_std)


def test_the_three_a_priori_rules():
    noisy, _, delta, options = paper_data(1, 0.15, 1)
    q, options = 1.5 / 2, options | {"rule": "a-priori"}
    rho = 4 * (2 * (2 * np.pi) ** 2 * 0.15) ** q
    t = optimize.brentq(lambda t: np.sqrt(t) * (-np.log(t)) ** -q - delta / rho, 1e-30, 0.9, xtol=1e-30)
    for constants, beta in (
        ({}, 0.2 * delta**0.25),
        ({"apriori_c": 0.5, "apriori_theta": 0.8}, 0.5 * delta**0.4),
        ({"smoothness": 1.5, "bound": 4}, t**0.25),
        ({"smoothness": 1.5, "bound": 4, "operator_error": 0.01}, (0.01 + delta / rho) ** 0.25),
    ):
        assert chosen(noisy, **constants, **options)["beta"] == pytest.approx(beta, rel=1e-3)


@pytest.mark.parametrize("levels", [0.5, 2, 10])
def test_noise_is_estimated(levels):
    found = chosen(add_noise(diffuse(photo(), 1.6), levels), sigma=1.6)
    assert (found["noise_source"], found["noise_std"]) == ("estimated", pytest.approx(levels / 255, rel=0.06))


@pytest.mark.parametrize(("sigma", "tau", "levels"), [(1.6, 1, 2), (3, 1, 1), (2, 0.5, 2), (0.7, 1, 8)])
def test_auto_is_near_the_best_beta(sigma, tau, levels):
    blurred, truth = add_noise(crop(diffuse(photo(), sigma, tau)), levels), crop(photo())
    assert psnr(deblur(blurred, sigma=sigma, tau=tau), truth) > best_mirrored_psnr(blurred, truth, sigma, tau) - 0.5


@pytest.mark.parametrize("condition", OFF_MODEL)
@pytest.mark.parametrize("name", ["camera", "gravel"])
def test_auto_helps_when_the_model_is_off(condition, name):
    true, stated, spoil = OFF_MODEL[condition]
    blurred, truth = spoil(crop(diffuse(photo(name), true))), crop(photo(name))
    assert psnr(deblur(blurred, sigma=stated), truth) > psnr(blurred, truth)


def test_autos_guards_give_way_on_exact_data_with_stated_noise():
    noisy, _, _, options = paper_data(3, 0.1, 0.01)
    truth = paper_examples()[3].image
    auto, morozov = (np.linalg.norm(deblur(noisy, rule=rule, **options) - truth) for rule in ("auto", "morozov"))
    assert auto < morozov


@pytest.mark.parametrize(
    ("options", "words"),
    [({"beta": 0.01}, "amplify noise"), ({"beta": 4}, "over-smooth"), ({"rule": "morozov"}, "over-smooth")],
)
@pytest.mark.slow
def test_a_poor_beta_gets_a_warning_with_the_remedy(options, words):
    assert f"{words}. Use rule='auto'" in warnings_of(add_noise(diffuse(photo(), 1.6), 2), sigma=1.6, **options)


def test_wrong_statements_get_a_warning_and_right_ones_do_not():
    blurred = add_noise(diffuse(photo(), 1.6), 2)
    assert not warnings_of(blurred, sigma=1.6, beta=0.35, noise_std=2 / 255)
    assert "stated noise" in warnings_of(blurred, sigma=1.6, noise_std=20 / 255)
    assert "too wide" in warnings_of(blurred, sigma=3)


def test_a_weave_is_not_taken_for_noise():
    rows, columns = np.mgrid[:200, :200]
    patch = np.exp(-((rows - 100) ** 2 + (columns - 100) ** 2) / 40**2)
    truth = 0.2 + 0.6 * diffuse(photo(), 1) + 0.25 * patch * np.sin(1.5 * rows + 0.7 * columns)
    blurred = add_noise(diffuse(truth, 1.4), 2)
    assert psnr(deblur(blurred, sigma=1.4), truth) > best_mirrored_psnr(blurred, truth, 1.4) - 0.4


def test_banding_is_not_taken_for_a_weave():
    truth = photo()
    blurred = add_noise(diffuse(truth, 1.6), 1) + add_noise(np.zeros((200, 1)), 2, seed=1)
    assert psnr(deblur(blurred, sigma=1.6), truth) > best_mirrored_psnr(blurred, truth, 1.6) - 0.4


@pytest.mark.slow
def test_a_target_lowers_the_automatic_beta_and_adds_no_noise():
    blurred = add_noise(diffuse(photo(), 2), 2)
    noise, betas, left = add_noise(np.zeros(blurred.shape), 2, seed=1), [], []
    for target in ({}, {"target_fwhm": 3}):
        betas.append(deblur(blurred, sigma=2, full_output=True, **target)[1]["channels"][0]["beta"])
        left.append(deblur(noise, sigma=2, beta=betas[-1], **target).std())
    assert betas[1] < 0.8 * betas[0]
    assert left[1] < 1.05 * left[0]
