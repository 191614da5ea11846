"""Names, strings and comments that are legal Verilog-A, whatever a device's author wrote."""

import re
import textwrap
import unicodedata

WIDTH = 110
# The keywords of Verilog-AMS, and the names that disciplines.vams declares.
_RESERVED = """
above abs absdelay absdelta abstol ac_stim access acos acosh aliasparam always analog analysis and asin asinh
assert assign atan atan2 atanh automatic begin branch buf bufif0 bufif1 case casex casez ceil cell cmos config
connect connectmodule connectrules continuous cos cosh cross ddt ddt_nature ddx deassign default defparam
design disable discipline discrete domain driver_update edge else end endcase endconfig endconnectrules
enddiscipline endfunction endgenerate endmodule endnature endparamset endprimitive endspecify endtable endtask
event exclude exp final_step flicker_noise floor flow for force forever fork from function generate genvar
ground highz0 highz1 hypot idt idt_nature idtmod if ifnone incdir include inf initial initial_step inout input
instance integer join laplace_nd laplace_np laplace_zd laplace_zp large last_crossing liblist library limexp
ln localparam log macromodule max medium merged min module nand nature negedge net_resolution nmos noise_table
noise_table_log nor noshowcancelled not notif0 notif1 or output parameter paramset pmos posedge potential pow
primitive pull0 pull1 pulldown pullup pulsestyle_ondetect pulsestyle_onevent rcmos real realtime reg release
repeat resolveto rnmos rpmos rtran rtranif0 rtranif1 scalared showcancelled signed sin sinh slew small specify
specparam split sqrt string strong0 strong1 supply0 supply1 table tan tanh task time timer tran tranif0
tranif1 transition tri tri0 tri1 triand trior trireg units unsigned use uwire vectored wait wand weak0 weak1
while white_noise wire wor wreal xnor xor zi_nd zi_np zi_zd zi_zp
electrical voltage current magnetic thermal kinematic kinematic_v rotational rotational_omega logic ddiscrete
V I Q Phi MMF Temp Pwr Pos Vel Acc Imp F Theta Omega Alpha Tau
"""
RESERVED = frozenset(_RESERVED.split())


class Scope:
    """Hands out identifiers. Ports, parameters, variables and functions all share one namespace."""

    def __init__(self, taken: frozenset[str] = frozenset()) -> None:
        self._taken = set(RESERVED | taken)

    def claim(self, wanted: str) -> str:
        name = re.sub(r"\W", "_", wanted, flags=re.ASCII)
        name = f"_{name}" if name[0].isdigit() else name
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def _plain(text: str) -> str:
    """One line of ASCII, which is all that some compilers read."""
    spelt = text.translate(str.maketrans({"µ": "u", "Ω": "ohm", "·": "*", "−": "-", "–": "-", "\\": "/"}))
    ascii_only = unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode()
    return " ".join("".join(c if c.isprintable() else " " for c in ascii_only).split())


def string(text: str) -> str:
    return '"' + _plain(text).replace('"', "'") + '"'


def comment(text: str, depth: int = 0) -> list[str]:
    lead = "    " * depth + "//"
    return [f"{lead} {line}" for line in textwrap.wrap(_plain(text), WIDTH - len(lead) - 1)] or [lead]


def statement(text: str, depth: int) -> list[str]:
    lead = "    " * depth
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=lead + "    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
