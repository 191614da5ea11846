"""Each block in ngspice, against a closed form and its fast counterpart."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from PySpice.Spice.Netlist import Circuit

import circuitsyn as cs
from circuitsyn.circuits import (
    ADC,
    DAC,
    Amplifier,
    Comparator,
    LIFNeuron,
    SignalChain,
    operating_point,
    transient,
)
from circuitsyn.validation.suite import sample_array


def holding(*blocks):
    circuit = Circuit("bench")
    for block in blocks:
        circuit.subcircuit(block.subcircuit())
    return circuit


def test_a_dac_gives_every_code_through_its_resistance():
    dac = DAC(3, -0.1, 0.6, logic=1.8, resistance=100)
    circuit = holding(dac)
    circuit.V("high", "high", 0, 1.7)
    for code in range(8):
        circuit.X(code, "dac", *("high" if code >> k & 1 else 0 for k in range(3)), f"out{code}")
        circuit.R(code, f"out{code}", 0, 300)
    values, ideal = operating_point(circuit), np.linspace(-0.1, 0.6, 8)
    assert [values[f"v(out{code})"] for code in range(8)] == pytest.approx(0.75 * ideal, abs=1e-9)
    assert dac(range(8)) == pytest.approx(ideal)


@pytest.mark.parametrize(
    ("low", "codes"), [(-0.7, [0, 0, 1, 7, 13, 14, 14]), (-0.8, [0, 1, 2, 8, 14, 15, 15])]
)
def test_an_adc_rounds_and_clips(low, codes):
    adc, volts = ADC(4, low, 0.7, logic=3.3), [-2.0, -0.651, -0.649, 0.0, 0.649, 0.651, 2.0]
    circuit = holding(adc)
    for n, value in enumerate(volts):
        circuit.V(n, f"in{n}", 0, value)
        circuit.X(n, "adc", f"in{n}", *(f"o{n}_{k}" for k in range(4)))
    values = operating_point(circuit)
    assert [sum(values[f"v(o{n}_{k})"] / 3.3 * 2**k for k in range(4)) for n in range(7)] == pytest.approx(
        codes
    )
    assert adc(volts).tolist() == codes
    assert adc.levels[codes] == pytest.approx(cs.Converter(4, low, 0.7)(volts))


def test_a_comparator_decides_at_its_offset():
    comparator = Comparator(offset=-0.01, logic=1.2)
    circuit = holding(comparator)
    circuit.V("minus", "minus", 0, 0.5)
    for n, value in enumerate((0.489, 0.491)):
        circuit.V(n, f"in{n}", 0, value)
        circuit.X(n, "comparator", f"in{n}", "minus", f"out{n}")
    values = operating_point(circuit)
    assert (values["v(out0)"], values["v(out1)"]) == (0, 1.2)
    assert comparator([0.489, 0.491], 0.5).tolist() == [False, True]


@pytest.mark.parametrize(("current", "volts"), [(1e-5, -0.09), (-1e-5, 0.09), (1e-3, -1.0), (-1e-3, 1.0)])
def test_an_amplifier_has_finite_gain_and_swing(current, volts):
    amplifier = Amplifier(10e3, gain=9, swing=1.0)
    circuit = holding(amplifier)
    circuit.I("in", 0, "in", current)
    circuit.X("1", "amplifier", "in", "out")
    assert operating_point(circuit)["v(out)"] == pytest.approx(volts)
    assert amplifier(current) == pytest.approx(volts)


def test_an_amplifier_settles_with_its_bandwidth_and_recovers_from_clipping():
    circuit = holding(Amplifier(10e3, gain=1e6, bandwidth=1e6, swing=1.0))
    circuit.I("in", "in", 0, "PWL(0 1m 1u 1m 1.0001u 0)")
    circuit.X("1", "amplifier", "in", "out")
    plot, tau = transient(circuit, 2e-6), 1 / (2 * np.pi * 1e6)
    assert np.interp(1e-6 + tau, plot["time"], plot["v(out)"]) == pytest.approx(np.exp(-1), rel=0.02)


def test_an_amplifier_peaks_on_a_capacitive_column_as_its_transimpedance_says():
    amplifier, frequency = Amplifier(10e3, 1e3, 10e6, capacitance=2e-12), 2e6
    circuit = holding(amplifier)
    circuit.I("in", 0, "in", f"SIN(0 1u {frequency})")
    circuit.C("column", "in", 0, 30e-12)
    circuit.X("1", "amplifier", "in", "out")
    plot = transient(circuit, 4e-6, 2e-9, "v(out)")
    late = plot["time"] > 3e-6
    gain = amplifier.transimpedance(frequency, 30e-12)
    assert abs(gain) > 15e3
    expected = (1e-6 * gain * np.exp(2j * np.pi * frequency * plot["time"][late])).imag
    assert plot["v(out)"][late] == pytest.approx(expected, abs=2e-3 * expected.max())


def test_a_neuron_fires_at_the_textbook_rate():
    times = LIFNeuron(1e-12, 1e6, 0.5, 1e-7).spike_times([1e-6] * 10, 1e-6)
    assert times == pytest.approx(1e-6 * np.log(2) + np.arange(12) * (1e-6 * np.log(2) + 1e-7))
    assert not len(LIFNeuron().spike_times(0.49e-6, 1.0))


def test_a_neuron_on_a_column_fires_when_its_fast_counterpart_does():
    neuron, currents, period = LIFNeuron(), [1e-6, 0.3e-6, -0.5e-6, 2.5e-6, 0.7e-6], 2e-6
    circuit = holding(neuron)
    steps = (
        f"{n * period + 1e-12 * (n > 0)} {i * 1e6} {(n + 1) * period} {i * 1e6}"
        for n, i in enumerate(currents)
    )
    circuit.V("row", "row", 0, f"PWL({' '.join(steps)})")
    circuit.R("cell", "row", "column", 1e6)
    circuit.X("1", "lif_neuron", "column", "spike")
    plot = transient(circuit, 5 * period, 1e-9)
    edges = np.diff((plot["v(spike)"] > 0.5).astype(int))
    rises, falls = plot["time"][1:][edges > 0], plot["time"][1:][edges < 0]
    expected = neuron.spike_times(currents, period)
    assert len(expected) > 6
    assert rises == pytest.approx(expected, abs=10e-9)
    assert falls - rises[: len(falls)] == pytest.approx(neuron.refractory, rel=0.03)


CHAINS = {
    "resistor": (cs.Resistor(), DAC(4, -0.2, 0.2, resistance=200), 30e3, True),
    "thermal-reram": (cs.ThermalReRAM(), DAC(3, 0, 0.1), 30e3, False),
    "yflash": (cs.YFlash(), DAC(3, 1.8, 2.0, resistance=1e3), 100e3, True),
    "fn-synapse": (cs.FNSynapse(), DAC(3, 0, 0.1, resistance=50), 30e3, False),
}


def chain_of(name):
    device, dac, feedback, differential = CHAINS[name]
    rows, cols, vectors = (2, 2, 2) if name == "yflash" else (3, 4, 4)  # its cells are slow in ngspice
    array = sample_array(
        device, (rows, cols), wire_resistance=50, sense_resistance=20, differential=differential
    )
    codes = np.random.default_rng(1).integers(0, len(dac.levels), (vectors, rows))
    return SignalChain(array, dac, Amplifier(feedback, gain=100), ADC(8, -0.5, 0.5)), codes


@pytest.mark.parametrize("name", CHAINS)
def test_a_chain_gives_the_same_codes_on_both_engines(name):
    chain, codes = chain_of(name)
    fast, spice = chain.run(codes), chain.run(codes, "ngspice")
    assert len(np.unique(fast.codes)) > fast.codes.size / 2
    assert spice.volts == pytest.approx(fast.volts, abs=1e-5 * np.abs(fast.volts).max())
    assert (spice.codes == fast.codes).all()
    assert not (fast.clipped.any() or spice.clipped.any())


def test_an_ideal_chain_multiplies_by_the_matrix():
    conductance = np.array([[1, 2], [3, 4]]) * 1e-5
    array = cs.Crossbar(cs.Resistor(), conductance)
    chain = SignalChain(array, DAC(2, 0, 0.3), Amplifier(1e4, gain=1e7), ADC(5, 0, 0.31))
    for engine in ("fast", "ngspice"):
        assert chain.run([3, 2], engine).codes.tolist() == [9, 14]


def test_only_ngspice_sees_a_period_too_short_to_settle():
    chain, codes = chain_of("resistor")
    hurried = replace(chain, period=3e-9)
    assert (hurried.run(codes).codes == chain.run(codes).codes).all()
    assert np.abs(hurried.run(codes, "ngspice").codes - chain.run(codes).codes).max() > 3


def test_both_engines_flag_an_amplifier_that_clips():
    chain, codes = chain_of("thermal-reram")
    chain = replace(chain, amplifier=replace(chain.amplifier, swing=0.2))
    fast, spice = chain.run(codes), chain.run(codes, "ngspice")
    assert 0 < fast.clipped.mean() < 1
    assert (fast.clipped == spice.clipped).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DAC(3, 0, 1)([8]), r"codes\[0\] is 8"),
        (lambda: DAC(3, 0, 1)([0.5]), "whole number"),
        (lambda: ADC(40, 0, 1), "bits"),
        (lambda: ADC(4, 1, 0), "must be under"),
        (lambda: Amplifier(-1), "feedback"),
        (lambda: LIFNeuron(refractory=0), "refractory"),
        (lambda: LIFNeuron().spike_times(np.ones((2, 2)), 1), "one neuron"),
        (lambda: chain_of("resistor")[0].run([1, 2]), "one for each row"),
        (lambda: chain_of("resistor")[0].run([1, 2, 3], "spice"), "unknown engine"),
        (lambda: replace(chain_of("resistor")[0], adc=cs.Converter(4, 0, 1)), "adc must be"),
        (
            lambda: replace(
                chain_of("resistor")[0], array=cs.Crossbar(cs.Resistor(), [[1e-6]], read_noise=1e-9)
            ),
            "analogue",
        ),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(cs.InputError, match=message):
        make()


@pytest.mark.parametrize("example", ["mixed_signal", "own_circuit"])
def test_the_examples_run(example, root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(root / "examples" / f"{example}.py", run_name="__main__")
    assert (tmp_path / "out" / example.replace("_", "-")).is_dir()
