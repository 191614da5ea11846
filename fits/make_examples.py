"""Make the synthetic measurements in this folder, and fit a card to each:  python fits/make_examples.py

Each maker takes a random generator and the true values, and gives columns. The tests and the coverage
benchmark use them too. They share no code with the fits: they integrate the devices, or use closed forms.
"""

import csv
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from circuitsyn.devices.fn_junction import FNJunction
from circuitsyn.devices.fn_synapse import FNSynapse
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.devices.yflash import YFlash, forward_channel
from circuitsyn.fitting import fit

HERE = Path(__file__).parent
# The I–V and the pulses are of this one cell, so that their two fits can end in one card.
CELL = YFlash.preset("wang-2022")


def fn_decay(rng, k1=1.6e13, k2=325.0, v0=7.5, noise=5e-4, times=None):
    times = np.geomspace(1e2, 1e8, 60) if times is None else times
    volts = FNSynapse(k1=k1, k2=k2).pulsed({"w_plus": v0, "w_minus": v0}, 0.0, times)["w_plus"]
    return {"time (s)": times, "voltage (V)": volts + rng.normal(0, noise, len(times))}


def fn_iv(rng, a=0.5, k2=180.0, noise=0.03, floor=2e-13, breakdown=12.5, points=161):
    """With a noise floor, ohmic leakage, and breakdown into a 1 mA compliance."""
    volts = np.linspace(0, 16, points)
    current = FNJunction(a=a, k2=k2).read_current(volts, {"size": 1.0}) + floor * volts / 5
    current = current * rng.lognormal(0, noise, points) + rng.normal(0, floor, points)
    return {"voltage (V)": volts, "current (A)": np.where(volts > breakdown, 1e-3, np.minimum(current, 1e-3))}


def yflash_iv(rng, slope=0.06, vth=(1.0, 1.4, 1.8), noise=0.02, floor=5e-13, points=121, knee="ekv"):
    """Exponentials over a noise floor, that bend near 1 µA: by the EKV interpolation, or as our cell does."""
    volts = np.tile(np.linspace(0, 3, points), len(vth))
    exponential = 1e-9 * np.exp((volts - np.repeat(vth, points)) / slope)
    current = 2e-5 * np.log1p(np.sqrt(exponential / 2e-5)) ** 2
    if knee == "cell":
        overdrive = slope * np.log(exponential / 1e-6)
        current = forward_channel.evaluate(overdrive, 2.0, 1.7e-5, 1e-6, slope, 0.026)
    return {
        "curve": np.repeat(np.arange(len(vth)) + 1, points),
        "voltage (V)": volts,
        "current (A)": current * rng.lognormal(0, noise, len(volts)) + rng.normal(0, floor, len(volts)),
    }


def cell_iv(rng, slope, vth, noise=0.02, floor=5e-13):
    """Reads of CELL at three charges. `slope` is what its slope factor and its coupling make it."""
    assert np.isclose(slope, CELL.n_read * CELL.vt / CELL.coupling_ratio, rtol=1e-3)
    volts = np.linspace(0, 3, 121)

    def read(drain, picocoulombs):
        return CELL.read_current(drain, {"charge": picocoulombs * 1e-12})

    charges = [brentq(lambda pc, at=at: read(at, pc) - 1e-9, -40, 10) for at in vth]
    current = np.concatenate([read(volts, charge) for charge in charges])
    return {
        "curve": np.repeat(np.arange(len(vth)) + 1, len(volts)),
        "Vd (V)": np.tile(volts, len(vth)),
        "Id (A)": current * rng.lognormal(0, noise, len(current)) + rng.normal(0, floor, len(current)),
    }


def pulse_trace(cell, operation, start, end, most=300):
    """I/V after each pulse, from `start` until it passes `end`."""
    pulse = cell.operation(operation)
    first = brentq(lambda pc: cell.chord_conductance({"charge": pc * 1e-12}) - start, -40, 10)

    def rate(_, picocoulombs):
        return cell.rates(pulse.voltages(), {"charge": picocoulombs * 1e-12})["charge"] * 1e12 * pulse.width

    charge = solve_ivp(rate, (0, most), [first], t_eval=np.arange(most + 1), rtol=1e-7).y[0] * 1e-12
    conductance = cell.chord_conductance({"charge": charge})
    return conductance[: np.sum(pulse.direction * (conductance - end) < 0) + 1]


def pulse_table(rng, cells, key="device", noise=0.03):
    """A program and an erase trace of each cell, in long form."""
    parts = []
    for number, cell in enumerate(cells, 1):
        for operation, ends in (("program", (1e-6, 1e-9)), ("erase", (1e-9, 1e-6))):
            g = pulse_trace(cell, operation, *ends)
            width = cell.operation(operation).width
            measured = g * rng.lognormal(0, noise, len(g))
            parts.append(np.broadcast_arrays(number, operation, width, np.arange(len(g)), measured))
    names = (key, "operation", "pulse width (s)", "pulse", "G (S)")
    return {
        name: np.concatenate(column) for name, column in zip(names, zip(*parts, strict=True), strict=True)
    }


def yflash_pulses(rng, va=23.0, beta=12.0, xi=2e-8, va_sigma=0.6, beta_sigma=0.5, devices=12, noise=0.03):
    typical = CELL.replace(xi=xi)
    cells = [
        typical.replace(va=rng.normal(va, va_sigma), beta=rng.normal(beta, beta_sigma))
        for _ in range(devices)
    ]
    return pulse_table(rng, cells, noise=noise)


def yflash_vth(rng, alpha=-1.0, tau=12.0, gamma=2.1, noise=4e-3):
    pulses = np.arange(41)
    return {"pulse": pulses, "Vth (V)": alpha * np.exp(-pulses / tau) + gamma + rng.normal(0, noise, 41)}


def reram_dg(
    rng, polarity="set", a=0.143, b=2.216, c=0.8232, d=0.4043, noise=0.05, kelvins=(320, 340, 360, 380, 400)
):
    """With a spread from pulse to pulse, and read noise."""
    cell = ThermalReRAM(
        **{f"{name}_{polarity}": value for name, value in zip("abcd", (a, b, c, d), strict=True)}
    )
    g0, kelvin = (
        grid.ravel() for grid in np.meshgrid(np.linspace(10e-6, 75e-6, 20), np.array(kelvins, float))
    )
    change = cell.pulsed(g0, kelvin - cell.t_ambient, polarity) - g0
    change = change * rng.normal(1, noise, len(g0)) + g0 * rng.normal(0, noise / 50, len(g0))
    return {"G0 (S)": g0, "T (K)": kelvin, "dG (S)": change}


def memristor_pulses(rng, up=0.06, down=0.09, device_spread=0.1, cycle_spread=0.2, noise=2e-7, devices=8):
    """Each pulse closes a share of the way to 60 µS, and then to 10 µS. A column for each cell."""
    shares = np.repeat([up, down], 50)[:, None] * rng.lognormal(0, device_spread, (2, devices)).repeat(50, 0)
    shares *= rng.lognormal(-(cycle_spread**2) / 2, cycle_spread, shares.shape)
    levels = [np.full(devices, 10e-6)]
    for goal, share in zip(np.repeat([60e-6, 10e-6], 50), shares, strict=True):
        levels.append(goal + (levels[-1] - goal) * np.exp(-share))
    measured = np.array(levels) + rng.normal(0, noise, (101, devices))
    return {"pulse": np.arange(101)} | {f"cell {n} (S)": own for n, own in enumerate(measured.T, 1)}


def memristor_loops(
    rng, v_set=1.1, v_reset=-0.7, g_low=4e-6, g_high=2e-4, spread=0.08, cycles=12, limit=1e-4
):
    """An abrupt SET into a compliance, and a RESET that takes 0.3 V."""
    trip = np.concatenate([np.arange(0, 1.5, 0.025), np.arange(1.5, 0, -0.025)])
    out, parts, low = np.arange(len(trip)) <= trip.argmax(), [], g_low
    for cycle in range(1, cycles + 1):
        at_set, at_reset, high, then = np.array([v_set, -v_reset, g_high, g_low]) * rng.lognormal(
            0, spread, 4
        )
        rising = np.minimum(np.where(out & (trip < at_set), low, high) * trip, limit)
        done = np.where(out, np.clip((trip - at_reset) / 0.3, 0, 1), 1)
        parts += [(cycle, trip, rising), (cycle, -trip, -high * (then / high) ** done * trip)]
        low = then
    numbers, volts, amps = np.concatenate([np.broadcast_arrays(*part) for part in parts], axis=1)
    measured = np.where(amps < limit, amps * rng.lognormal(0, 0.01, len(amps)), limit)
    return {"cycle": numbers, "voltage (V)": volts, "current (A)": measured}


def memristor_retention(rng, drift=-0.02, scatter=0.01, activation=0.6, cells=40, celsius=(25, 85, 125)):
    """For each decade past a second at 25 °C, a cell changes by `drift` ± `scatter` of its start."""
    times, parts = np.array([0, *np.geomspace(1, 1e5, 11).round()]), []
    for n, heat in enumerate(celsius):
        faster = np.exp(activation / 8.617e-5 * (1 / 298.15 - 1 / (heat + 273.15)))
        start, pace = rng.uniform(10e-6, 60e-6, (cells, 1)), rng.normal(drift, scatter, (cells, 1))
        g = start * (1 + pace * np.log10(1 + faster * times)) + rng.normal(0, 5e-8, (cells, len(times)))
        parts.append(
            [v.ravel() for v in np.broadcast_arrays(n * cells + np.arange(cells)[:, None], heat, times, g)]
        )
    return dict(
        zip(("cell", "temperature (°C)", "time (s)", "G (S)"), np.concatenate(parts, axis=1), strict=True)
    )


RESET = {"polarity": "reset", "a": 0.3124, "b": 0.8064, "c": 1.138, "d": -0.8806}
# By file: the kind of fit, the maker, the true values, and the fit's settings.
EXAMPLES = {
    "fn-decay": ("fn-decay", fn_decay, {"k1": 1.6e13, "k2": 325.0, "v0": 7.5}, {}),
    "fn-iv": ("fn-iv", fn_iv, {"a": 0.5, "k2": 180.0}, {"capacitance": 1e-11}),
    "yflash-iv": (
        "yflash-iv",
        cell_iv,
        {"slope": 0.05451, "vth": (1.0, 1.4, 1.8)},
        {"m": 1.85, "read_voltage": 2},
    ),
    "yflash-pulses": ("yflash-pulses", yflash_pulses, {"va": 23.0, "beta": 12.0, "xi": 2e-8}, {}),
    "yflash-vth": ("yflash-vth", yflash_vth, {"alpha": -1.0, "tau": 12.0, "gamma": 2.1}, {}),
    "reram-set": ("reram-dg", reram_dg, {"a": 0.143, "b": 2.216, "c": 0.8232, "d": 0.4043}, {}),
    "reram-reset": ("reram-dg", reram_dg, RESET, {"base": HERE / "reram-set.json"}),
    "memristor-pulses": (
        "pulses",
        memristor_pulses,
        {"device_spread": 0.1, "cycle_spread": 0.2, "noise": 2e-7},
        {},
    ),
    "memristor-retention": (
        "retention",
        partial(memristor_retention, cells=160),
        {"drift": -0.02, "scatter": 0.01, "activation": 0.6},
        {},
    ),
    "memristor-loops": (
        "iv-loop",
        memristor_loops,
        {"v_set": 1.1, "v_reset": -0.7, "g_low": 4e-6, "g_high": 2e-4},
        {},
    ),
}


def write_csv(path, columns, truth):
    with path.open("w", encoding="utf-8", newline="") as stream:
        values = "; ".join(f"{name} {value}".replace(",", "") for name, value in truth.items())
        stream.write(f"# SYNTHETIC: not a measurement. Made by make_examples.py from {values}\n")
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        for row in zip(*columns.values(), strict=True):
            writer.writerow(f"{cell:.7g}" if isinstance(cell, float) else cell for cell in row)


def main():
    for name, (kind, maker, truth, settings) in EXAMPLES.items():
        write_csv(HERE / f"{name}.csv", maker(np.random.default_rng(0), **truth), truth)
        result = fit(kind, HERE / f"{name}.csv", **settings)
        result.card.save(HERE / f"{name}.json")
        print(result)


if __name__ == "__main__":
    main()
