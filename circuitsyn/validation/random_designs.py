"""Random designs that a researcher could build, on which the two engines must agree."""

import json
from typing import Any

import numpy as np

from circuitsyn.arrays.ageing import follows_temperature
from circuitsyn.arrays.bias import READ_SCHEMES, SCHEMES
from circuitsyn.designs.schema import DESIGN_VERSION
from circuitsyn.devices.access import GATE, KINDS
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card
from circuitsyn.wiring import EDGES_PER_WIDTH

MOST_LINES, MOST_STEPS = 4, 5
OHMS, AMPLITUDES, WIDTHS = (0.1, 500.0), (0.5, 1.3), (0.01, 100.0)  # the last two over the usual
FARADS = (1e-17, 1e-12)
LONGEST_WAIT, LONGEST_IN_EDGES = 3e7, 1e10
KELVIN = (233.0, 398.0)
ACCESS_VOLTS = 0.65  # that a selector or a diode takes of a pulse

Table = dict[str, Any]


class _Draw:
    def __init__(self, device: Device, rng: np.random.Generator) -> None:
        self._device, self._rng, self._operations = device, rng, device.operations()
        self.rows, self.columns = rng.integers(1, MOST_LINES + 1, 2).tolist()
        self._access = self._some_access() if len(device.terminals()) == 2 and self._chance(0.4) else None
        self._more = ACCESS_VOLTS if self._access and self._access["kind"] != "transistor" else 0.0

    def _some_access(self) -> Table:
        kind = str(self._rng.choice(list(KINDS)))
        ranges = {
            "selector": {"i0": (1e-13, 1e-9), "v0": (0.03, 0.08)},
            "diode": {"i0": (1e-14, 1e-10), "n": (1.0, 2.0)},
            "transistor": {"k": (1e-4, 5e-3), "gate_voltage": (1.2, 3.3)},
        }
        return {"kind": kind} | {name: self._between(*ends) for name, ends in ranges[kind].items()}

    def _chance(self, share: float) -> bool:
        return bool(self._rng.random() < share)

    def _between(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return float(f"{np.exp(self._rng.uniform(np.log(low), np.log(high))):.4g}")

    def _some(self, count: int) -> list[int]:
        return sorted(self._rng.choice(count, self._rng.integers(1, count + 1), replace=False).tolist())

    def _even(self, low: float, high: float, count: int) -> list[float]:
        return [float(f"{value:.4g}") for value in self._rng.uniform(low, high, count)]

    def array(self) -> Table:
        rng, (low, high), shape = self._rng, self._device.weight_range(), (self.rows, self.columns)
        near = 10 ** rng.uniform(-5, -2, shape)
        levels = np.choose(rng.choice(3, shape, p=[0.6, 0.2, 0.2]), [rng.random(shape), near, 1 - near])
        table: Table = {
            "conductance": (low + (high - low) * levels).tolist(),
            "seed": int(rng.integers(1000)),
        }
        for key, share in (
            ("wire_resistance", 0.75),
            ("driver_resistance", 0.25),
            ("sense_resistance", 0.25),
        ):
            if self._chance(share):
                table[key] = self._between(*OHMS)
        if self._chance(0.35):
            table["line_capacitance"] = self._between(*FARADS)
        if self._operations and self._chance(0.15):
            table["cycle_spread"] = 0.2
        if follows_temperature(self._device) and self._chance(0.4):
            table["temperature"] = self._between(*KELVIN)
        if self._access:
            table["access"] = self._access
        return table

    def schedule(self) -> list[Table]:
        kinds = [self._read, self._drive, self._wait, *[self._pulse] * 3 * bool(self._operations)]
        steps = [self._heat()] if self._device.write_heater() else []
        kinds += [self._heat] * len(steps)
        steps += [kinds[k]() for k in self._rng.integers(len(kinds), size=self._rng.integers(1, MOST_STEPS))]
        steps.append(self._read())
        # A deck cannot hold both a wait of years and a nanosecond edge.
        shortest = min(step["width"] for step in steps if "width" in step) / EDGES_PER_WIDTH
        longest = min(LONGEST_WAIT, LONGEST_IN_EDGES * shortest)
        for step in steps:
            if step["step"] == "wait":
                step["time"] = self._between(
                    EDGES_PER_WIDTH * shortest, max(longest, EDGES_PER_WIDTH * shortest)
                )
        return steps

    def _wait(self) -> Table:
        return {"step": "wait"}

    def _read(self) -> Table:
        volts = self._device.read_voltage + self._more
        step = {"step": "read", "width": self._device.read_width * self._between(0.1, 10)}
        low, high = sorted([-volts if self._chance(0.4) else 0.5 * volts, volts])
        step["voltages"] = self._even(low, high, self.rows)
        if self._chance(0.25):
            scheme = str(self._rng.choice(list(READ_SCHEMES)))
            return step | {
                "rows": self._some(self.rows),
                "columns": self._some(self.columns),
                "scheme": scheme,
            }
        # One line of each kind stays driven, or there would be nothing to read.
        for key, count in (("floating_rows", self.rows), ("floating_columns", self.columns)):
            if count > 1 and self._chance(0.15):
                step[key] = self._some(count)[: count - 1]
        return step

    def _pulse(self) -> Table:
        name = str(self._rng.choice(list(self._operations)))
        operation, step = (
            self._operations[name],
            {"step": "pulse", "operation": name, "columns": self._some(self.columns)},
        )
        return (
            step
            | ({} if operation.whole_columns else {"rows": self._some(self.rows)})
            | {
                "amplitude": abs(operation.amplitude) * self._even(*AMPLITUDES, 1)[0] + self._more,
                "width": operation.width * self._between(*WIDTHS),
                "scheme": str(self._rng.choice(list(SCHEMES))),
                "repeat": int(self._rng.integers(1, 4)),
            }
        )

    def _heat(self) -> Table:
        heater = self._device.write_heater()
        assert heater
        f = [
            self._between(1e-4, 0.9) if self._chance(0.3) else value
            for value in self._even(0, 0.9, self.rows)
        ]
        return {
            "step": "heat",
            "f": f,
            "psi": self._even(0, 1, self.columns),
            "width": heater.width * self._between(*WIDTHS),
        }

    def _drive(self) -> Table:
        """Either sign on any terminal, so that no cell meets much over its usual amplitude."""
        device, usual = self._device, list(self._operations.values())
        width = usual[0].width if usual else device.read_width
        sizes = dict.fromkeys(device.terminals(), abs(device.read_voltage))
        for operation in usual:
            sizes |= dict.fromkeys(operation.voltages(), min(abs(other.amplitude) for other in usual))
        if heater := device.write_heater():
            sizes |= {terminal: 1.5 * abs(volts) for terminal, volts in heater.write_voltages().items()}
        sizes = {terminal: size + self._more for terminal, size in sizes.items()}
        lines: Table = {}
        if self._access and "gate_voltage" in self._access:
            lines[GATE] = self._even(0, self._access["gate_voltage"], self.rows)
        for terminal, size in sizes.items():
            count = self.rows if terminal in device.row_terminals else self.columns
            volts = self._even(-AMPLITUDES[1] * size / 2, AMPLITUDES[1] * size / 2, count)
            lines[terminal] = ["float" if self._chance(0.15) else value for value in volts]
        return {"step": "drive", "lines": lines, "width": width * self._between(*WIDTHS)}


def random_design(card: Card, seed: int, number: int) -> Table:
    """The tables of a design file. It depends on the card, the seed and its number alone."""
    device = card.to_device()
    draw, usual = _Draw(device, np.random.default_rng([seed, number])), dict(type(device)())
    return {
        "version": DESIGN_VERSION,
        "title": f"random {seed}-{number}",
        "device": {"name": card.device, "parameters": {k: v for k, v in device if v != usual[k]}},
        "array": draw.array(),
        "schedule": draw.schedule(),
    }


def as_toml(tables: Table) -> str:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{json.dumps(key)} = {text(item)}" for key, item in value.items()) + " }"
        return json.dumps(value)

    def keys(table: Table) -> str:
        return "".join(f"{key} = {text(value)}\n" for key, value in table.items() if value != {})

    head = keys({key: tables[key] for key in ("version", "title")})
    named = [f"[{name}]\n{keys(tables[name])}" for name in ("device", "array")]
    return "\n".join([head, *named, *(f"[[schedule]]\n{keys(step)}" for step in tables["schedule"])])
