"""How often results were really better, against the confidence that the network gave them."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from measure import table

from deblur_cli.measure import network
from training.scorer.examples import Example

EDGES = 0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1.0001


def calibration(examples: list[Example], networks: Path) -> str:
    changed = [one for one in examples if one.gain]
    scores = [network.score(one.views, one.facts, networks) for one in changed]
    confidence, gains = np.array([one.confidence for one in scores]), np.array([one.gain for one in changed])
    bands = {(low, high): (confidence >= low) & (confidence < high) for low, high in pairwise(EDGES)}
    rows = [
        [f"{low:g} to {high:.2g}", int(some.sum()), f"{confidence[some].mean():.2f}", f"{np.mean(gains[some] > 0):.2f}"]
        for (low, high), some in bands.items()
        if some.any()
    ]
    missed = np.median(np.abs(np.array([one.gain for one in scores]) - gains)[gains > -1])
    named = np.mean([np.argmax(score.blur) == one.blur for score, one in zip(scores, changed, strict=True)])
    return table(["Confidence", "Results", "Mean confidence", "Really better"], rows) + (
        f"\nFor results that lose under 1 dB, the expected gain is off by {missed:.2f} dB in the median. "
        f"The kind of blur is named rightly for {named:.0%} of all."
    )
