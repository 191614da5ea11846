"""Digital code → DAC → array → amplifier → ADC → digital code, in ngspice and on the fast engine.

The weights are random and the blocks' values illustrative.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import circuitsyn as cs
from circuitsyn.circuits import ADC, DAC, Amplifier, SignalChain
from circuitsyn.plotting import figures

rng = np.random.default_rng(0)
weights = rng.uniform(-1, 1, (8, 4))
array = cs.Crossbar.from_weights(cs.Resistor(), weights, wire_resistance=5.0, line_capacitance=5e-15)
chain = SignalChain(
    array,
    DAC(bits=4, low=-0.2, high=0.2, resistance=50.0),
    Amplifier(feedback=20e3, gain=200.0, bandwidth=100e6, capacitance=100e-15),
    ADC(bits=8, low=-0.6, high=0.6),
    period=200e-9,
)
codes = rng.integers(0, len(chain.dac.levels), (12, 8))

fast, spice = chain.run(codes), chain.run(codes, engine="ngspice")
ideal = chain.adc(chain.dac(codes) @ weights * array.weight_scale * chain.amplifier.feedback)
hurried = replace(chain, period=10e-9).run(codes, engine="ngspice")

print(f"codes equal on both engines: {(fast.codes == spice.codes).sum()} of {fast.codes.size}")
print(f"largest difference at the ADC: {np.abs(fast.volts - spice.volts).max() / chain.adc.step:.1e} LSB")
print(f"wires, drivers and finite gain cost up to {np.abs(fast.codes - ideal).max()} LSB")
print(f"at 10 ns a vector, the amplifiers lag by up to {np.abs(hurried.codes - fast.codes).max()} LSB")

figure, (left, right) = figures.panels(1, 2)
left.plot(fast.codes.ravel(), spice.codes.ravel(), ".")
left.set(xlabel="code, fast engine", ylabel="code, ngspice", title="Both engines")
right.plot(ideal.ravel(), (spice.codes - ideal).ravel(), ".", label="200 ns a vector")
right.plot(ideal.ravel(), (hurried.codes - ideal).ravel(), "x", label="10 ns a vector")
right.set(xlabel="code of the exact product", ylabel="error (LSB)", title="ngspice against the exact product")
right.legend()
print("wrote", figures.save(figure, Path("out/mixed-signal/codes.png")))

if (fast.codes != spice.codes).any():
    raise SystemExit("the engines disagree")
