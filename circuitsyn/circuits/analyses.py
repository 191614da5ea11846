"""Running a PySpice circuit in ngspice. PySpice's own runner cannot read the output of ngspice 39."""

from collections.abc import Callable, Sequence

from PySpice.Spice.Netlist import Circuit

from circuitsyn.arrays import checks
from circuitsyn.circuits.netlists import check_instances, initial_conditions, with_whole_paths
from circuitsyn.errors import InputError, SimulationError
from circuitsyn.spice.printer import comment, number
from circuitsyn.spice.raw import Plot
from circuitsyn.spice.runner import RAW_FILE, run_deck

# States move by small parts of their size, and floating gates hold femtocoulombs.
OPTIONS = ".options reltol=1e-6 abstol=3e-13 chgtol=2e-13 pivtol=1e-30 itl1=500 itl4=100 method=gear noinit\n"
MAX_POINTS = 10_000_000
# Beside a capacitor whose current is under abstol, ngspice takes no step over √trtol seconds. A step of h
# needs an abstol under SLOW_ABSTOL/h³, which rounding allows only in a circuit without fast edges.
LONGEST_USUAL_STEP, SLOW_ABSTOL = 2.6, 1e-20


def operating_point(circuit: Circuit) -> dict[str, float]:
    """Values by ngspice's names, in lower case: "v(out)", "v(x1.fg)", "i(vread)"."""
    return {name: float(vector[0]) for name, vector in _run(circuit, "op", (), bool).items()}


def transient(circuit: Circuit, stop: float, step: float | None = None, save: Sequence[str] = ()) -> Plot:
    """Vectors by name, with "time". `step` is the longest time step, by default `stop`/1000.

    `save` names the vectors to keep, by default all. Capacitors and inductors start at their `ic`.
    """
    stop = checks.number("stop", stop, 1e-15)
    step = stop / 1000 if step is None else checks.number("step", step, stop / MAX_POINTS, stop)
    held, from_zero = initial_conditions(_body(circuit))
    analysis = f"tran {number(step)} {number(stop)} 0 {number(step)}" + " uic" * from_zero

    def run(*lines: str) -> Plot:
        return _run(
            circuit, analysis, save, lambda plots: plots[0]["time"][-1] >= stop * (1 - 1e-9), [*held, *lines]
        )

    if step <= LONGEST_USUAL_STEP:
        return run()
    try:
        return run(f".options abstol={SLOW_ABSTOL / step**3:.1e}\n")
    except SimulationError as error:
        if stop / LONGEST_USUAL_STEP > MAX_POINTS / 10:
            raise SimulationError(f"{error}. Run the long wait apart from the pulses.") from None
    return run()


def _body(circuit: Circuit) -> str:
    if not isinstance(circuit, Circuit):
        raise InputError(f"circuit must be a PySpice Circuit, not {circuit!r:.60}.")
    return str(circuit).removeprefix(f".title {circuit.title}")


def _run(
    circuit: Circuit,
    analysis: str,
    save: Sequence[str],
    complete: Callable[[list[Plot]], bool],
    more: Sequence[str] = (),
) -> Plot:
    body = _body(circuit)
    check_instances(body)
    save = [save] if isinstance(save, str) else save
    for name in save:
        if len(str(name).split()) != 1:
            raise InputError(f'cannot save {name!r:.60}. Name one vector, such as "v(out)".')
    saved = [f".save {name}\n" for name in save]
    # ngspice's threads only spin on a few transistors.
    control = f".control\nset num_threads=1\n{analysis}\nif $sim_status = 1\n  quit 1\nend\n"
    ending = f"set filetype=binary\nwrite {RAW_FILE}\nquit 0\n.endc\n.end\n"
    with with_whole_paths(body) as whole:
        deck = [comment(circuit.title) + "\n", OPTIONS, *more, whole + "\n", *saved, control, ending]
        return run_deck(deck, complete)[0]
