"""The modal heat flow against time stepping of the same mesh, at equal accuracy or better.

The peer is BDF2 with a fixed step, on the faster of PyAMG and SciPy's SuperLU. Its steps are doubled until
the ReRAM's rise is within 0.1 % of a finely stepped run at 20 times up to 400 ns.
"""

import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from circuitsyn.thermal import Geometry
from circuitsyn.thermal.current import joule_heat
from circuitsyn.thermal.heat import heat_flow
from circuitsyn.thermal.mesh import multigrid
from circuitsyn.thermal.stack import Stack

END, SAMPLES, ACCURACY = 400e-9, 20, 1e-3

stack = Stack(Geometry.named())
mesh = stack.mesh(0.5)
source = joule_heat(mesh, *stack.heater_circuit(mesh))[0]
conductivity, heat_capacity = stack.thermal_properties(mesh)
probe = mesh.volumes * mesh.inside(stack.filament())


def superlu(matrix):
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve


def stepped(steps, solver):
    matrix = mesh.network(conductivity, mesh.contact(conductivity, 2, 0))
    inertia = (heat_capacity * mesh.volumes).ravel() * steps / END
    before, now = 0, multigrid(matrix + sparse.diags(inertia))(source.ravel())
    solved, rises = solver(matrix + sparse.diags(1.5 * inertia)), [probe.ravel() @ now]
    for _ in range(steps - 1):
        before, now = now, solved(source.ravel() + inertia * (2 * now - before / 2))
        rises.append(probe.ravel() @ now)
    return np.reshape(rises, (SAMPLES, -1))[:, -1]


def modal():
    flow = heat_flow(mesh, conductivity, heat_capacity, source)
    return flow.levels(np.linspace(0, END, SAMPLES + 1)[1:]) @ flow.summed(probe)


def timed(name, work, *arguments):
    start = time.perf_counter()
    rises = work(*arguments)
    seconds = time.perf_counter() - start
    print(f"{name}: {seconds:.2f} s, error {error(rises):.1e}")
    return seconds


def error(rises):
    return np.abs(rises - reference).max() / reference.max()


reference, steps = stepped(64 * SAMPLES, superlu), SAMPLES
while error(stepped(steps, superlu)) > ACCURACY:
    steps *= 2
print(f"{mesh.size:,} cells")
ours = timed("modes", modal)
peer = min(timed(f"{steps} steps on {s.__name__}", stepped, steps, s) for s in (superlu, multigrid))
print(f"stepping takes {peer / ours:.1f} times as long")
