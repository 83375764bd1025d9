"""Silent harm: results that are worse than their input, with no warning. harm.py FIRST_SEED COUNT lists them.

Each seed draws a scene, a kernel, what the tool is told of it, noise, a depth, a defect and a solver.
"""

import sys
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np
from loky import get_reusable_executor
from measure import table
from scenes import SCENES, aligned, text
from scipy import ndimage, signal

from deblur_cli import blur, deblur
from deblur_cli.tuning import ONE_BLAS_THREAD

SIDE, RIM = 224, 24
HARM, GOOD = -0.1, 0.5  # dB over the input
FIRST_SEED, COUNT = 100_000, 1000  # the tool was tuned on lower seeds only
NOTICES = ("Found ", "of the input is saturated", "was clipped")  # they do not say that the result is poor
DEFECTS = ["hot pixels", "lines", "bar", "fill", "saturation", "stripes", "interference"]
Draw = np.random.Generator


def _blurred(scene: np.ndarray, rng: Draw) -> tuple[np.ndarray, dict[str, Any], str]:
    """The blurred scene, what the tool is told, and both in words."""
    kind = rng.choice(["none", "gaussian", "tails", "disc", "streak", "shake"], p=[0.08, 0.4, 0.16, 0.12, 0.12, 0.12])
    size, told = np.exp(rng.uniform(np.log(0.8), np.log(3.5))), rng.choice(["nothing", "truth", "wrongly"])
    error = rng.choice([0.7, 0.85, 1.15, 1.3, 1.6]) if told == "wrongly" else 1
    if kind == "none":
        blurred, options = scene, {"sigma": size}
    elif kind in ("gaussian", "tails"):
        tau = 1 if kind == "gaussian" else rng.choice([0.5, 0.7])
        blurred, options = blur(scene, sigma=size, tau=tau), {"sigma": error * size, "tau": tau}
    else:
        seed = rng.integers(1 << 30)
        blurred = signal.fftconvolve(scene, sampled_kernel(kind, size, seed), "same")
        options = {"psf": sampled_kernel(kind, error * size, seed)}
    return (
        blurred,
        {} if told == "nothing" else options,
        f"{kind} {size:.1f}, told {told}" + f" x{error}" * int(error != 1),
    )


def sampled_kernel(kind: str, size: float, seed: int) -> np.ndarray:
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[-RIM : RIM + 1, -RIM : RIM + 1]
    if kind == "disc":
        weights = np.clip(2.5 * size + 0.5 - np.hypot(y, x), 0, 1)
    else:
        turning = ndimage.gaussian_filter1d(rng.normal(0, 0.25 * (kind == "shake"), 400), 10).cumsum()
        path = np.exp(1j * (rng.uniform(0, np.pi) + turning)).cumsum() * 6 * size / 400
        path -= path.mean()
        weights = sum(np.clip(1 - abs(y - p.imag), 0, 1) * np.clip(1 - abs(x - p.real), 0, 1) for p in path[::2])
    return weights / weights.sum()


def noisy_copy(clean: np.ndarray, rng: Draw) -> tuple[np.ndarray, str]:
    kind = rng.choice(["white", "photon", "grain", "jpeg"], p=[0.4, 0.35, 0.1, 0.15])
    level = 10 ** rng.uniform(-3, -1.5)
    if kind == "photon":
        photons = 0.3 / level**2 / 10
        return rng.poisson(np.maximum(clean, 0) * photons) / photons, f"{photons:.0f} photons"
    noise = level * rng.standard_normal(clean.shape)
    noisy = clean + (2 * ndimage.gaussian_filter(noise, 0.7) if kind == "grain" else noise)
    if kind == "jpeg":
        packed = imagecodecs.jpeg8_encode(
            np.rint(255 * noisy.clip(0, 1)).astype("uint8"), level=int(rng.integers(75, 96))
        )
        noisy = imagecodecs.jpeg8_decode(packed) / 255
    return noisy, f"{kind} noise {level:.3f}"


def damage(frame: np.ndarray, kind: str, rng: Draw) -> np.ndarray:
    """In place. Gives the pixels that are no longer picture."""
    bad, (y, x), side = np.zeros(frame.shape, bool), np.indices(frame.shape), len(frame)
    if kind == "hot pixels":
        bad = rng.random(frame.shape) < 10 ** rng.uniform(-4, -2.3)
        frame[bad] = rng.choice([0, 0.6, 1, 1], bad.sum())
    elif kind == "lines":
        bad[:, rng.integers(side)] = True
        start, slope = rng.integers(30, side - 60, 2), rng.uniform(-1, 1)
        bad[np.rint(start[0] + slope * np.arange(25)).astype(int), start[1] + np.arange(25)] = True
        frame[bad] = rng.choice([0, 1])
    elif kind == "bar":
        bad = y >= side - (depth := rng.integers(16, 50))
        frame[bad] = 0
        frame[4 - depth :] = text((depth - 4, side), rng) < 0.5
    elif kind == "fill":
        bad = x + rng.uniform(-0.3, 0.3) * y < rng.uniform(10, 50)
        frame[bad] = rng.choice([0, 0, 0.5])
    elif kind == "saturation":
        bad = frame >= (ceiling := np.quantile(frame, rng.uniform(0.95, 0.999)))
        frame[bad] = ceiling
    elif kind == "stripes":
        frame += rng.uniform(0.003, 0.02) * rng.standard_normal(side)
    elif kind == "interference":
        frame += rng.uniform(0.005, 0.03) * np.sin(rng.uniform(0.3, 1.2) * x + rng.uniform(-0.5, 0.5) * y)
    return bad


@dataclass(frozen=True)
class Frame:
    pixels: np.ndarray
    truth: np.ndarray
    bad: np.ndarray
    options: dict[str, Any]
    scene: str
    defect: str
    label: str


def draw_frame(seed: int) -> Frame:
    rng, inner = np.random.default_rng(seed), (slice(RIM, -RIM),) * 2
    name = rng.choice(list(SCENES))
    scene = SCENES[name]((SIDE + 2 * RIM,) * 2, rng)
    blurred, options, kernel = _blurred(scene, rng)
    frame, noise = noisy_copy(blurred[inner], rng)
    defect = rng.choice(["none"] * 7 + DEFECTS)
    bad = damage(frame, defect, rng)
    dtype, white = [("uint8", 255), ("uint16", 4095), ("uint16", 65535), ("float32", 1)][rng.integers(4)]
    pixels = frame * white if dtype == "float32" else np.rint(white * frame.clip(0, 1))
    options |= {"refine": True} if rng.random() < 0.15 else {}
    label = f"{name}, {kernel}, {noise}, {dtype} to {white}, {defect}" + ", refined" * ("refine" in options)
    return Frame(pixels.astype(dtype), white * scene[inner], bad, options, name, defect, label)


@dataclass(frozen=True)
class Trial:
    seed: int
    scene: str
    defect: str
    label: str
    gain: float
    warnings: list[str]
    found: list[str]

    @property
    def is_silent_harm(self) -> bool:
        return self.gain < HARM and not self.warnings

    @property
    def is_false_alarm(self) -> bool:
        """A warning on a good result from a clean frame, when nothing wrong was stated."""
        return self.is_clean_and_good and bool(self.warnings or self.found)

    @property
    def is_clean_and_good(self) -> bool:
        return (
            self.gain > GOOD and self.defect == "none" and "wrongly" not in self.label and ", none " not in self.label
        )


def trial(seed: int) -> Trial:
    frame = draw_frame(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result, report = deblur(frame.pixels, jobs=1, full_output=True, **frame.options)
    if report["channels"][0]["kernel"] == "shake":
        result = aligned(result.astype(float), frame.truth)
    before, after = (np.mean((one - frame.truth)[~frame.bad] ** 2) for one in (frame.pixels, result))
    said = [one for one in report["warnings"] if not any(notice in one for notice in NOTICES)]
    found = [one["kind"] for one in report["channels"][0]["defects"] if one["kind"] != "saturated"]
    return Trial(seed, frame.scene, frame.defect, frame.label, float(10 * np.log10(before / after)), said, found)


def trials(first: int, count: int) -> list[Trial]:
    return list(get_reusable_executor(env=ONE_BLAS_THREAD).map(trial, range(first, first + count), chunksize=10))


def summary(done: list[Trial]) -> str:
    groups = {name: [one for one in done if one.scene == name] for name in SCENES} | {"all": done}
    return table(
        ["Scene", "Frames", "Median gain", "Worse", "Worse in silence", "Warnings on good results from clean frames"],
        [
            [
                name,
                len(group),
                f"{np.median([one.gain for one in group]):.1f} dB",
                sum(one.gain < HARM for one in group),
                sum(one.is_silent_harm for one in group),
                f"{sum(one.is_false_alarm for one in group)} of {sum(one.is_clean_and_good for one in group)}",
            ]
            for name, group in groups.items()
        ],
    )


def harm() -> str:
    return summary(trials(FIRST_SEED, COUNT))


if __name__ == "__main__":
    done = trials(*map(int, sys.argv[1:]))
    for one in (one for one in done if one.is_silent_harm):
        print(f"{one.seed}: {one.gain:+.2f} dB: {one.label}", *one.found)
    alarms = (said[:50] for one in done if one.is_false_alarm for said in one.warnings + one.found)
    print(summary(done), *(f"{count} x {said}" for said, count in Counter(alarms).most_common()), sep="\n")
