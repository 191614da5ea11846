"""Draw each cell's schematic into docs/pictures."""

from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import schemdraw
import schemdraw.elements as e

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
HEAT, GATE = "firebrick", "royalblue"


@contextmanager
def drawing(name):
    with schemdraw.Drawing(
        file=FOLDER / f"{name}.svg",
        show=False,
        canvas="svg",
        bgcolor="white",
        unit=2.2,
        fontsize=12,
        margin=0.4,
    ):
        yield


def port(name, at, side):
    e.Dot(open=True).at(at).label(name, side)


def wire(*points, colour="black"):
    for start, end in pairwise(points):
        e.Line().at(start).to(end).color(colour)


def tunnel(start, end):
    return e.Capacitor2().endpoints(start, end)


def segment(start, end):
    return e.Resistor().endpoints(start, end).scale(0.6).color("grey")


def nmos(drain):
    """Upright, with its gate on the left."""
    return e.NFet().right().reverse().anchor("drain").at(drain)


for name, part, words in (
    ("resistor", e.Resistor, "G"),
    ("memristor", e.Memristor, "G, which pulses move"),
    ("fn-junction", e.Capacitor2, "tunnel oxide"),
):
    with drawing(name):
        part().endpoints((0, 0), (4, 0)).label(words, ofst=0.3)
        port("top", (0, 0), "left")
        port("bottom", (4, 0), "right")

with drawing("filament"):
    wire((0, 0), (1, 0))
    wire((5, 0), (6, 0))
    for x in (1, 5):
        e.Line().at((x, -1)).to((x, 1)).linewidth(5)
    e.Line().at((2.4, 0)).to((4.8, 0)).linewidth(14).color("grey").label("filament", ofst=0.3)
    e.Arrow(double=True).at((1.1, 0)).to((2.15, 0)).label("gap")
    e.Label().at((3, -0.8)).label("oxide")
    port("top", (0, 0), "left")
    port("bottom", (6, 0), "right")

with drawing("yflash"):
    read, injection = e.NFet().right().anchor("drain").at((0, 0)), nmos((6, 0))
    e.Label().at((-0.7, -0.75)).label("read")
    e.Label().at((7, -0.75)).label("injection")
    level = read.gate[1]
    e.Line().at(read.gate).to(injection.gate).color(GATE).label("floating gate", "bottom", ofst=0.1)
    e.Dot().at((3, level)).color(GATE)
    e.Capacitor().endpoints((3, level), (3, 1.2)).label("cgd")
    wire((0, 0), (0, 1.2), (6, 1.2), (6, 0))
    wire((3, 1.2), (3, 1.8))
    e.Dot().at((3, 1.2))
    port("d", (3, 1.8), "top")
    for fet, x, name in ((read, 0, "sr"), (injection, 6, "si")):
        wire(fet.source, (x, -3))
        wire(fet.gate, (fet.gate[0], -2.4), colour=GATE)
        e.Capacitor().endpoints((fet.gate[0], -2.4), (x, -2.4)).label(
            f"cg{name}", "bottom" if x else "top", ofst=0.1
        )
        e.Dot().at((x, -2.4))
        port(name, (x, -3), "bottom")

with drawing("thermal-reram"):
    e.Resistor().endpoints((0, 2.2), (0, 0)).label("heater")
    port("heat", (0, 2.2), "top")
    fet = nmos((0, 0))
    port("gate", fet.gate, "left")
    e.Ground().at(fet.source)
    e.Arrow().at((0.6, 1.1)).to((2.4, 1.1)).color(HEAT).label("warms")
    e.Memristor().endpoints((3, 2.2), (3, 0)).label("ReRAM", "bottom")
    port("top", (3, 2.2), "top")
    port("bottom", (3, 0), "bottom")

with drawing("fn-synapse"):
    wire((-1, 4), (4.5, 4))
    wire((-1, 0), (6, 0))
    port("wrow", (-1, 4), "left")
    port("wcol", (-1, 0), "left")
    for x, name, coupled, base in ((0.5, "W⁺", 0, 4), (4.5, "W⁻", 4, 0)):
        e.Capacitor().endpoints((x, coupled), (x, 2)).label("cc")
        e.Capacitor().endpoints((x, 2), (x, base))
        tunnel((x + 1.5, 2), (x + 1.5, base)).label("tunnel", "bottom")
        wire((x, 2), (x + 1.5, 2), colour=GATE)
        e.Dot().at((x, 2)).color(GATE).label(name, "left")
    wire((9.5, 4), (12.5, 4))
    wire((11, 4), (11, 4.6))
    port("read", (11, 4.6), "top")
    for x, name, gate in ((9.5, "out_plus", "W⁺"), (12.5, "out_minus", "W⁻")):
        e.ResistorVar().endpoints((x, 4), (x, 0)).label(f"set by\n{gate}", color=GATE)
        port(name, (x, 0), "bottom")

with drawing("access"):
    for x, title in ((0, "1S1R"), (3.5, "1D1R"), (8, "1T1R")):
        port("top", (x, 2.2), "right")
        e.Label().right().at((x, 2.9)).label(title)
        e.Memristor().endpoints((x, 2.2), (x, 0))
        port("bottom", (x, -1.8), "right")
    e.Diac().endpoints((0, 0), (0, -1.8))
    e.Diode().endpoints((3.5, 0), (3.5, -1.8))
    fet = nmos((8, 0))
    wire(fet.source, (8, -1.8))
    port("word", fet.gate, "left")

with drawing("crossbar"):
    for i in range(2):
        y = -3.2 * i
        port(f"row {i}", (-4, y), "left")
        e.Resistor().endpoints((-4, y), (-2, y)).label("driver" * (not i))
        for j in range(3):
            x = 3.2 * j
            segment((x - 2, y), (x, y)).label("segment" * (not i + j))
            if j:
                wire((x - 3.2, y), (x - 2, y), colour="grey")
            e.Memristor().endpoints((x, y), (x + 1.2, y - 1.2)).scale(0.7).color(GATE)
            segment((x + 1.2, y - 1.2), (x + 1.2, y - 3.2))
            e.Dot().at((x, y))
            e.Dot().at((x + 1.2, y - 1.2))
            if i:
                e.Resistor().endpoints((x + 1.2, y - 3.2), (x + 1.2, y - 5)).label("sense" * (not j))
                port(f"column {j}", (x + 1.2, y - 5), "bottom")
            else:
                wire((x + 1.2, y - 3.2), (x + 1.2, y - 4.4), colour="grey")
