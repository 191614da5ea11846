"""The compiled loops over cells: their functions, their vector lanes, their cache and their threads."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from numba import cfunc, njit

import circuitsyn as cs
from circuitsyn import threads
from circuitsyn.fast import elementary, kernels, passes, steady

RNG = np.random.default_rng(0)
SIZES = np.concatenate([10.0 ** RNG.uniform(-300, 300, 500), 10.0 ** RNG.uniform(-20, 2.8, 3000)])
SPECIAL = [0.0, 1.0, -1.0, 5e-324, 709.7, -745.0, 1e4, -1e4, np.inf, -np.inf, np.nan]
VALUES = np.concatenate([SIZES, -SIZES, 1 + RNG.normal(0, 1e-6, 100), SPECIAL])


@pytest.mark.parametrize("name", ["exp", "log", "sinh", "cosh", "tanh"])
def test_functions_equal_numpys(name):
    function = elementary.FUNCTIONS[name]
    found = np.array(list(map(njit(lambda x: function(x), error_model="numpy"), VALUES)))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, getattr(np, name)(VALUES), rtol=1e-13, atol=1e-300)


def test_powers_equal_numpys():
    power = njit(lambda x, y: elementary.power(x, y), error_model="numpy")
    bases, exponents = (
        [0.0, 1e-9, 0.3, 1.0, 7.0, -0.3, -2.0, 1e9],
        [0.0, 1.0, 2.0, 3.0, -1.0, -2.0, 0.5, -2.7],
    )
    with np.errstate(all="ignore"):
        wanted = np.power.outer(bases, exponents)
    np.testing.assert_allclose([[power(x, y) for y in exponents] for x in bases], wanted, rtol=1e-13)


@pytest.mark.parametrize("kind", [cs.YFlash, cs.ThermalReRAM, cs.Filament])
def test_kernels_run_on_vector_lanes_with_their_exponentials(kind, monkeypatch):
    # Code that comes from the disk cannot be looked into.
    monkeypatch.setattr(kernels, "cfunc", lambda signature, cache=False, **given: cfunc(signature, **given))
    code = kernels.Kernels(kind, ()).rates.inspect_llvm()
    assert re.search(r"fmul[a-z ]* <\d+ x double>", code)
    assert not re.search(r"call .*@(llvm\.)?(exp|log|pow|sinh|cosh|tanh)\b", code)


def test_a_users_kernel_is_compiled_once(tmp_path):
    program = """
import sympy
import circuitsyn as cs
from circuitsyn.devices.elements import Branch, Model
from circuitsyn.fast.kernels import kernels_of

class Diode(cs.Resistor):
    @classmethod
    def model(cls, p, v, x):
        a, b = cls.terminals()
        return Model([Branch("cell", a, b, x[cls.states[0].name] * sympy.log(1 + sympy.exp(v[a] - v[b])))])

print(kernels_of(Diode, ()).flow.cache_hits)
"""
    line, environment = [sys.executable, "-c", program], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    hits = [subprocess.check_output(line, env=environment, text=True).strip() for _ in range(2)]
    assert hits == ["0", "1"]


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    rng = np.random.default_rng(1)
    array = cs.Crossbar(cs.YFlash(), rng.uniform(1e-6, 7e-6, (190, 170)), wire_resistance=3)
    volts, found = rng.uniform(1.9, 2.1, (7, 190)), []
    assert array.conductance.size > 3 * passes.CELLS_WORTH_A_THREAD > steady.CELLS_WORTH_A_THREAD / 7
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    for cores in (1, 2, 3):
        monkeypatch.setattr(threads, "process_cores", lambda cores=cores: cores)
        result = array.run([cs.Pulse("program", 5, 9), cs.Read()])
        found.append([array.read(volts[0]), array.read(volts), result.states["charge"], result.energy])
    for others in found[1:]:
        for first, other in zip(found[0], others, strict=True):
            assert np.array_equal(first, other)
