"""The causes of a chip's loss, each as the chip that would have that fault alone, and what mends each."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circuitsyn.chips.layer import Layer
from circuitsyn.chips.settings import Technology
from circuitsyn.chips.transfer import Ranges, Transfer
from circuitsyn.devices.laws import Floats
from circuitsyn.synapses.writing import can_be_written


class Cause(NamedTuple):
    """`alone` gives the fields in which a layer then differs from an exact one."""

    name: str
    alone: Callable[[Layer], dict[str, Any]]
    mend: str

    def transfer(self, layer: Layer, ranges: Ranges) -> Transfer:
        return replace(
            layer.transfer.plain(_exact(layer)), **self.alone(layer), scale=layer.scale, ranges=ranges
        )


def exact_ranges(layer: Layer, vectors: Floats) -> Ranges:
    """Those that the layer would have with exact cells, for the `vectors` that it reads in floats."""
    return replace(layer.transfer, linear=_exact(layer)).calibrated(vectors, layer.fixed_adc_range).ranges


def _exact(layer: Layer) -> Floats:
    """The targets, with what they leave out of the weights put into the last slice."""
    targets, significance = layer.targets, np.array(layer.transfer.significance, np.float32)
    targets[-1] += (layer.weights / layer.scale - np.tensordot(significance, targets, 1)) / significance[-1]
    return targets


def _misses(layer: Layer, stuck: bool) -> dict[str, Any]:
    return {"linear": _exact(layer) + (layer.programmed - layer.targets) * (layer.stuck_weights == stuck)}


def _in_reads(layer: Layer, field: str) -> dict[str, Any]:
    """Bits that are read one at a time have their own noise and rounding, so those need the DAC's bits."""
    fields = (field, "dac_bits", "bit_serial") if layer.transfer.bit_serial else (field,)
    return {name: getattr(layer.transfer, name) for name in fields}


def causes_in(technology: Technology, exposed: bool = False) -> list[Cause]:
    """Those that act with these settings, on cells that may have been `exposed` to time or temperature."""
    settings, made_up = technology.settings, technology.makes_up_for_wires
    by_output = (
        "" if settings.scaling == "output" else " scaling=output gives weak outputs more of the range."
    )
    lighter = "Lower tile_rows and tile_columns, span or wire_resistance"
    programming = "Lower tolerance" + ", or cycle_spread" * bool(settings.cycle_spread)
    if settings.verify != "exact" and (settings.adc_bits or settings.read_noise):
        programming += (
            ". Verify reads meet the ADC and the noise too; verify=exact shows what better ones give"
        )
    calibrated = ", or leave adc_range to the calibration" * bool(settings.adc_range)
    candidates: list[tuple[Any, Cause]] = [
        (
            settings.wire_resistance and not made_up,
            Cause(
                "wires",
                lambda layer: {"linear": _exact(layer) + (layer.linear - layer.held)},
                f"Set verify=array, so that programming makes up for them. {lighter}.",
            ),
        ),
        (
            made_up,
            Cause(
                "programming and what is left of the wires",
                lambda layer: _misses(layer, False),
                f"{lighter}. {programming}.",
            ),
        ),
        (
            not made_up and (can_be_written(technology.device) or settings.spread),
            Cause(
                "programming" + " and spread" * bool(settings.spread or settings.speed_spread),
                lambda layer: _misses(layer, False),
                f"{programming}.{by_output}",
            ),
        ),
        (
            settings.stuck_low or settings.stuck_high,
            Cause(
                "stuck cells",
                lambda layer: _misses(layer, True),
                f"Train the network around them, with chip.trainable().{by_output}",
            ),
        ),
        (
            settings.cell_bits,
            Cause(
                "cell levels",
                lambda layer: {"linear": layer.targets},
                f"Raise cell_bits or weight_slices.{by_output}",
            ),
        ),
        (
            technology.two_step,
            Cause(
                "the cells' curved I–V",
                lambda layer: _in_reads(layer, "square"),
                "Lower input_voltage, or set bit_serial.",
            ),
        ),
        (
            exposed,
            Cause(
                "time and temperature",
                lambda layer: {
                    "linear": _exact(layer) + (layer.aimed * np.float32(layer.gain) - layer.programmed)
                },
                "Recalibrate the gains, with chip.recalibrated(), or program the cells again.",
            ),
        ),
        (settings.dac_bits, Cause("DAC", lambda layer: {"dac_bits": settings.dac_bits}, "Raise dac_bits.")),
        (
            settings.adc_bits,
            Cause(
                "ADC", lambda layer: _in_reads(layer, "adc_bits"), f"Raise adc_bits{calibrated}.{by_output}"
            ),
        ),
        (
            settings.read_noise,
            Cause(
                "read noise",
                lambda layer: _in_reads(layer, "noise"),
                f"Raise input_voltage or span.{by_output}",
            ),
        ),
    ]
    return [cause for acts, cause in candidates if acts]
