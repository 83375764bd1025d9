"""Errors, warnings and notes about files. One that comes again is not said again, but counted at the end."""

import re
from dataclasses import dataclass, field

from deblur_cli.batch.order import Outcome
from deblur_cli.cli.terminal import say

_MOST_NAMES = 4


@dataclass
class Messages:
    quiet: bool
    verbose: bool
    _heard: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    def tell(self, outcome: Outcome) -> None:
        name, report = str(outcome.job.source), outcome.report or {}
        if outcome.status == "failed":
            say("Error", f"{name}: {outcome.message}")
        for check in outcome.missed:
            value = "no value" if check["value"] is None else f"{check['value']:.4g}"
            say("Missed", f"{name}: {check['option']} {check['limit']:g}, with {value}.")
        if self.quiet:
            return
        if outcome.status == "skipped" and outcome.message:
            say("Warning", f"{name}: {outcome.message}")
        if outcome.status == "done":
            changes = [f"{kind} {'; '.join(listed)}." for kind, listed in report["metadata"].items() if listed]
            for label, texts in (("Warning", report["warnings"]), ("Note", dict.fromkeys(report["notes"] + changes))):
                for text in texts:
                    self._once(label, name, text)

    def close(self) -> None:
        for (label, text), (_, *again) in self._heard.items():
            if again:
                names = ", ".join(again[:_MOST_NAMES])
                more = f" and {len(again) - _MOST_NAMES} more" if len(again) > _MOST_NAMES else ""
                say(label, f'{names}{more}: also "{text.partition(". ")[0].removesuffix(".")}."')

    def _once(self, label: str, name: str, text: str) -> None:
        if self.verbose:
            return say(label, f"{name}: {text}")
        heard = self._heard.setdefault((label, re.sub(r"[\d.]+%|\d+(?= hot| of)", "some", text)), [])
        if not heard or heard[0] == name:
            say(label, f"{name}: {text}")
        if name not in heard[-1:]:
            heard.append(name)
