"""What every device must do, ours or a user's. Each check takes a device and raises AssertionError."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from circuitsyn.arrays import Crossbar, Pulse, Read
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card
from circuitsyn.validation.suite import device_jobs, sample_array, write_train


def parameters_describe_themselves(device: Device) -> None:
    for name, field in type(device).model_fields.items():
        assert field.description and device.unit_of(name), f"declare {name} with parameter()"
    for preset in device.presets:
        device.preset(preset)


def card_keeps_every_value(device: Device) -> None:
    card = Card.from_preset(device.name).with_values(dict(device), "given")
    with tempfile.TemporaryDirectory() as folder:
        assert Card.load(card.save(Path(folder) / "card.json")).to_device() == device


def state_gives_the_conductance_asked_for(device: Device) -> None:
    wanted = np.linspace(*device.weight_range(), 7)
    assert_allclose(device.conductance(device.state_for(wanted)), wanted, rtol=1e-8, atol=1e-12 * wanted[-1])


def conductance_is_the_slope_of_the_current(device: Device) -> None:
    array, step = sample_array(device, (1, 4)), 1e-6 * device.read_voltage
    high, low = array.read([[device.read_voltage + step], [device.read_voltage - step]])
    assert_allclose((high - low) / (2 * step), array.conductance[0], rtol=1e-5)


def cell_is_passive(device: Device) -> None:
    """The engines take it that no current flows while every line is at 0 V."""
    state = sample_array(device, (1, 4)).state
    typical = np.abs(device.read_current(device.read_voltage, state)).max()
    for terminal, current in device.currents({}, state).items():
        assert np.abs(current).max() <= 1e-9 * typical, f"{terminal} carries a current at 0 V"


def reading_barely_writes(device: Device) -> None:
    array = sample_array(device, (2, 2))
    assert_allclose(array.run([Read(repeat=10)]).conductance[-1], array.conductance, rtol=1e-4)


def operations_move_the_way_they_say(device: Device) -> None:
    fresh = sample_array(device, (1, 1))
    priming = [step for step in write_train(fresh, 1) if not isinstance(step, Pulse)]
    for name, operation in device.operations().items():
        before, after = fresh.run([*priming, Pulse(name)]).conductance[-2:, 0, 0]
        assert np.sign(after - before) == operation.direction, f"{name} goes from {before} to {after} S"


def stuck_cells_stay(device: Device) -> None:
    array = Crossbar(device, sample_array(device, (2, 2)).conductance, stuck_low=0.5, stuck_high=0.5)
    after = array.run([*write_train(array, 2), Read()]).conductance[-1]
    assert_allclose(after, array.conductance, rtol=1e-12)


def engines_agree(device: Device) -> None:
    missed = [case for job in device_jobs(device, thorough=False) for case in job().cases if not case.passed]
    assert not missed, missed


CHECKS: dict[str, Callable[[Device], None]] = {
    check.__name__: check
    for check in (
        parameters_describe_themselves,
        card_keeps_every_value,
        state_gives_the_conductance_asked_for,
        conductance_is_the_slope_of_the_current,
        cell_is_passive,
        reading_barely_writes,
        operations_move_the_way_they_say,
        stuck_cells_stay,
        engines_agree,
    )
}
