"""Fitting many devices one by one, for the population from which an array draws its cells."""

from dataclasses import replace

import numpy as np

from circuitsyn.errors import CircuitsynError
from circuitsyn.fitting.estimates import Estimate, over_devices
from circuitsyn.fitting.job import Job, Kind, labels
from circuitsyn.fitting.optima import first_optimum
from circuitsyn.fitting.result import Fit
from circuitsyn.measurements import Curve


def fit_each(kind: Kind, job: Job) -> Fit:
    if kind.population == "always":
        return kind.run(job)
    if kind.population == "never":
        raise job.error(f"{kind.name} gives no population. Leave out --each.")
    groups = _devices(job)
    fits: dict[str, Fit] = {}
    warnings = []
    for number, (label, curves) in enumerate(zip(labels([g[0] for g in groups]), groups, strict=True), 1):
        try:
            fits[f"{number}: {label}"] = kind.run(replace(job, curves=curves))
        except CircuitsynError as error:
            warnings.append(f"Left out device {number} ({label}). {error}")
    if len(fits) < 3:
        why = warnings[0] if warnings else "Give a file, or a device label, for each."
        raise job.error(f"--each needs three devices that fit, and found {len(fits)}. {why}")
    first = next(iter(fits.values()))
    if any(fit.conditions != first.conditions for fit in fits.values()):
        raise job.error(f"the devices were fitted on different scales. Give {', '.join(first.conditions)}.")

    typical, spreads, _ = over_devices([fit.parameters for fit in fits.values()])
    in_card, _, population = over_devices([_card_estimates(fit, job) for fit in fits.values()])
    panels = [
        replace(
            panel,
            series=[replace(s, label=label) for label, fit in fits.items() for s in fit.panels[n].series],
            replay_label="first device",
        )
        for n, panel in enumerate(first.panels)
    ]
    return replace(
        first,
        card=replace(job, base=first.card).card(in_card, population=population),
        parameters=typical | spreads,
        panels=panels,
        lmfit_results={label: first_optimum(fit.lmfit_results) for label, fit in fits.items()},
        metrics={k: float(np.median([fit.metrics[k] for fit in fits.values()])) for k in first.metrics}
        | {"devices": len(fits)},
        undetermined={name: why for name, why in first.undetermined.items() if name not in typical},
        warnings=warnings + [warning for fit in fits.values() for warning in fit.warnings][:8],
    )


def _devices(job: Job) -> list[list[Curve]]:
    """Curves by file and device label; where that makes one group, each curve is a device."""
    groups: dict[object, list[Curve]] = {}
    for curve in job.curves:
        groups.setdefault((curve.source, curve.constants.get("device")), []).append(curve)
    return list(groups.values()) if len(groups) > 1 else [[curve] for curve in job.curves]


def _card_estimates(fit: Fit, job: Job) -> dict[str, Estimate]:
    """The parameters that this fit put in its card, under the device's names."""
    errors = fit.card.uncertainty
    return (
        {
            name: Estimate(entry.value, entry.unit, "", np.array([sigma]), 1, fit, name in errors.logarithmic)
            for name, sigma in errors.sigma.items()
            if (entry := fit.card.parameters[name]) != job.base.parameters[name]
        }
        if errors
        else {}
    )
