"""The built-in circuits on which `validate` checks a device."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from circuitsyn.arrays import Crossbar, Heat, Pulse, Read, Wait
from circuitsyn.arrays.ageing import ages_by_its_laws, follows_temperature
from circuitsyn.arrays.bias import SCHEMES
from circuitsyn.arrays.steps import Step
from circuitsyn.arrays.tuning import tune
from circuitsyn.designs.design import Design
from circuitsyn.devices.access import KINDS
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import find_card
from circuitsyn.devices.derived import settling_states
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.errors import ModelWarning, located
from circuitsyn.spice.runner import find_ngspice
from circuitsyn.threads import process_cores, thread_pool
from circuitsyn.validation.closed_forms import closed_form_jobs
from circuitsyn.validation.comparison import Comparison, compare, compare_reads
from circuitsyn.validation.dataframe import eprop_dataframe
from circuitsyn.validation.random_designs import ACCESS_VOLTS
from circuitsyn.validation.tile import compare_tile, trained_tile

Job = Callable[[], Comparison]
WARMER, YEAR = 58.0, 3.15e7


def sample_array(device: Device, shape: tuple[int, int], **options: Any) -> Crossbar:
    low, high = device.weight_range()
    return Crossbar(device, low + (high - low) * np.random.default_rng(0).uniform(0.1, 0.7, shape), **options)


def sample_read(array: Crossbar, **options: Any) -> Read:
    return Read(array.device.read_voltage * np.linspace(1, 0.9, array.shape[0]), **options)


def write_train(array: Crossbar, repeat: int, scheme: str | None = None) -> list[Step]:
    """Each operation of the device in turn, on a cell of its own if there are several."""
    (rows, cols), device, steps = array.shape, array.device, list[Step]()
    if heater := device.write_heater():
        psi = np.linspace(1, -0.7, cols // 2) if array.differential else np.linspace(1, 0.5, cols)
        steps += [Heat(heater.write_level * np.linspace(1, 0.5, rows), psi, repeat=2), Wait(heater.width)]
    for n, (name, operation) in enumerate(device.operations().items()):
        row = None if operation.whole_columns else n % rows
        steps.append(Pulse(name, row, -n % cols, repeat=repeat, scheme=scheme))
    return steps


def _write_verify(array: Crossbar) -> Comparison:
    target = array.conductance * np.array([1.05, 0.95])
    return compare("2x2 write-verify", array, tune(array, target, max_rounds=6).schedule or [Read()])


def device_jobs(device: Device, thorough: bool = True) -> Iterator[Job]:
    """A cell alone and in a small array. If `thorough`, also each bias scheme, a tile and a large read."""
    alone = sample_array(device, (1, 1))
    sweep = [Read(share * device.read_voltage) for share in (-1.0, 0.8, 0.9, 1.0, 1.05)]
    yield partial(compare, "alone", alone, [*write_train(alone, 10), *sweep])
    wired = sample_array(
        device, (3, 4), wire_resistance=20, driver_resistance=30, sense_resistance=10, differential=True
    )
    two_step = Read(0.015 * device.read_voltage * np.array([1, -1, 0.5]), small_signal=True)
    yield partial(compare, "3x4 differential", wired, [sample_read(wired), *write_train(wired, 3), two_step])
    yield from closed_form_jobs(device)
    if not thorough:
        return
    small = sample_array(device, (2, 3), row_resistance=10, column_resistance=5)
    for scheme in SCHEMES if device.operations() else ():
        yield partial(compare, f"2x3 {scheme} bias", small, write_train(small, 2, scheme))
    sneaky = sample_array(device, (4, 4), wire_resistance=5)
    floating = sample_read(sneaky, floating_rows=[1, 2], floating_columns=[0, 3])
    yield partial(compare_reads, "4x4 floating lines", sneaky, [floating])
    slow = sample_array(device, (2, 2), wire_resistance=100, line_capacitance=device.read_width * 1e-5 / 100)
    yield partial(compare, "2x2 line capacitance", slow, [sample_read(slow), *write_train(slow, 1)])
    if device.operations():
        spread = dict.fromkeys(device.usually_spread, 0.1)
        uneven = sample_array(
            device, (2, 3), wire_resistance=2, spread=spread, cycle_spread=0.3, stuck_low=0.2
        )
        yield partial(compare, "2x3 spread and stuck cells", uneven, write_train(uneven, 2))
    if {operation.direction for operation in device.operations().values()} == {-1, 1}:
        yield partial(_write_verify, sample_array(device, (2, 2), wire_resistance=2))
    yield from _condition_jobs(device)
    if tile := trained_tile(device):
        yield partial(compare_tile, tile)
    large = sample_array(device, (32, 32), wire_resistance=1)
    yield partial(compare_reads, "32x32", large, [sample_read(large)])


def _condition_jobs(device: Device) -> Iterator[Job]:
    """Reads of one cell, another temperature, a long storage, and each access device."""
    array, volts = sample_array(device, (3, 3), wire_resistance=10), device.read_voltage
    selecting = [Read(volts, rows=0, columns=2, scheme=scheme) for scheme in ("half", "third")]
    yield partial(compare_reads, "3x3 reads of one cell", array, selecting)
    if follows_temperature(device):
        array = sample_array(
            device, (2, 2), wire_resistance=10, temperature=device.own_temperature() + WARMER
        )
        yield partial(
            compare, f"2x2 at {array.temperature:g} K", array, [*write_train(array, 2), sample_read(array)]
        )
    if ages_by_its_laws(array.wiring) and not device.fitted_drift():
        yield partial(compare, "a year", array, [Wait(YEAR / 4, repeat=4)])
    for kind in KINDS.values() if len(device.terminals()) == 2 and not settling_states(device) else ():
        array, more = (
            sample_array(device, (2, 3), wire_resistance=10, access=kind()),
            0.0 if kind.has_gate else ACCESS_VOLTS,
        )
        pulses = [
            Pulse(name, 0, 1, amplitude=abs(op.amplitude) + more) for name, op in device.operations().items()
        ]
        read = Read(volts + more, rows=0, columns=1, scheme="third")
        yield partial(compare, f"2x3 with a {kind.kind}", array, [*pulses, read])


def _design_job(path: Path) -> Job:
    design = Design.load(path)

    def job() -> Comparison:
        with located(path):
            return compare(path.stem, design.array, design.schedule)

    return job


def run_jobs(jobs: Sequence[Job], progress: Callable[[int, int], None] | None = None) -> list[Comparison]:
    find_ngspice()
    comparisons = []
    # Threads do, as the work is in ngspice's processes. What a device's laws leave out, both engines do.
    with (
        warnings.catch_warnings(action="ignore", category=ModelWarning),
        thread_pool(min(process_cores(), 8)) as pool,
    ):
        for comparison in pool.map(lambda job: job(), jobs):
            comparisons.append(comparison)
            if progress:
                progress(len(comparisons), len(jobs))
    return comparisons


def validate(
    designs: Sequence[Path] = (),
    devices: Sequence[str] = (),
    progress: Callable[[int, int], None] | None = None,
) -> list[Comparison]:
    """Check design files and devices (names, DEVICE:PRESET or cards); by default, all of ours."""
    jobs = [_design_job(Path(path)) for path in designs]
    for name in devices or (() if designs else BUILT_IN):
        jobs += device_jobs(find_card(name).to_device())
    if not (designs or devices):
        jobs.append(eprop_dataframe)
    return run_jobs(jobs, progress)
