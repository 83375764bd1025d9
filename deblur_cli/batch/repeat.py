"""The one line of options that gives a result again, with nothing estimated but the noise."""

import shlex
from collections.abc import Mapping
from typing import Any

from deblur_cli.batch.order import Job, Order
from deblur_cli.kernels.families import PARAMETERS
from deblur_cli.parameters import per_axis_text
from deblur_cli.report.record import Record
from deblur_cli.wording import as_flags


def repeating_options(record: Record, stated: Mapping[str, Any], order: Order) -> str | None:
    """The line of options, or None if nothing was estimated or no option can say it. `stated` is the report's."""
    found = [estimates for estimates in record.found if estimates is not None]
    if not found or len(found) < len(record.found):
        return None
    options: dict[str, str | bool] = {}
    if (
        not all(kernel.options() for kernel, _ in record.kernels)
        or len({kernel.family for kernel, _ in record.kernels}) > 1
    ):
        if order.outputs.save_psf is None:
            return None
        options["psf"] = str(order.outputs.save_psf)
        found = [{k: v for k, v in estimates.items() if k not in PARAMETERS} for estimates in found]
    return _with_the_stated(options, found, stated, order)


def repeating_command(job: Job, report: Mapping[str, Any], order: Order) -> str:
    """The command that gives this file's result again. What no option can state is estimated again, and alike."""
    words = ["deblur-cli", "deblur", *map(str, job.slices or [job.source]), "-o", str(job.target), "--overwrite"]
    return f"{shlex.join(words)} {report['repeat'] or stated_options(report['options'], order)}".strip()


def stated_options(stated: Mapping[str, Any], order: Order) -> str:
    """The line of the options that were given. `stated` is the report's."""
    psfs = shlex.join(word for path in order.inputs.psf_path for word in ("--psf", str(path)))
    others = {name: value for name, value in stated.items() if name != "psf"}
    kernel = {"kernel": stated["kernel"]} if "kernel" in stated else {}
    return f"{psfs} {_with_the_stated(kernel, [{}] * len(stated.get('channels', [0])), others, order)}".strip()


def _with_the_stated(
    options: dict[str, str | bool], found: list[dict[str, str | bool]], stated: Mapping[str, Any], order: Order
) -> str:
    """The options that repeat a run: what each channel found, joined with what the user gave."""
    each = [
        {name: _text(value) for name, value in of_channel.items()} | estimates
        for of_channel, estimates in zip(stated.get("channels") or [{}] * len(found), found, strict=False)
    ]
    for name in dict.fromkeys(name for texts in each for name in texts):
        values = [texts.get(name, "0") for texts in each]
        options[name] = values[0] if len(set(values)) == 1 else "/".join(map(str, values))
    others = {name: value for name, value in stated.items() if name not in ("kernel", "channels", *options)}
    if region := others.pop("region", None):  # which has named the kernel, and is needed only to bound the result
        others["region"] = ",".join(map(str, region)) if "only_region" in others or not any(found) else None
    if "beta" in options:
        others.pop("rule", None)
    others |= {
        "refine": order.settings.solver.refine or None,
        "dtype": order.outputs.dtype,
        "data_range": order.inputs.data_range,
    }
    return as_flags(options | {name: _text(value) for name, value in others.items() if value is not None})


def _text(value: Any) -> str | bool:
    if isinstance(value, bool | str):
        return value
    return per_axis_text(value if isinstance(value, tuple | list) else [value], 15)
