"""Reading lab files, and finding in them the curves that a fit needs.

    tables = read_tables("idvg.mdm")                  # or [table_from({"V": v, "I (nA)": i})]
    for curve in find_curves(tables, "yflash-iv", where={"vb": 0}):
        curve["voltage"], curve["current"], curve.constants["vd"]

`read_tables(path, ReadOptions(...))` gives a `Table` for each block, sheet or trace of a file, and
`table_from` makes one from a dict of arrays or a DataFrame. Values are float64 in SI units, with NaN for
empty and overflowed cells.

`find_curves(tables, kind, x=, y=, where=, read_voltage=)` gives at least one `Curve` or raises InputError.
A curve's arrays are finite, equally long, in the file's order and with the file's signs. Its roles:

    fn-decay        time, voltage
    fn-iv           voltage, current
    yflash-iv       voltage, current
    yflash-vth      pulse, voltage
    yflash-pulses   pulse (from 0 if the file has no such column), conductance
    reram-dg        g0, dg, and temperature if the file states it; a ramp gives a row for each pulse
    pulses          pulse, and conductance or an unscaled level; amplitude and width if the file has them
    iv-loop         voltage, current and any time; or cycle, with one of g_low, g_high, v_set and v_reset
    retention       time, cell, and conductance or threshold; temperature and g0 if the file has them

`curve.constants` holds the block's constants and the columns that are steady along the curve, under the
file's names. These names are the same for every format, and present only where known: `device`, `cycle`,
`operation` ("program", "erase", "set" or "reset"), `pulse_width` (s), `temperature` (K) and
`compliance` (A, the limit on the curve's current). Show `curve.notes` to the user as warnings.
"""

from circuitsyn.measurements.arrays import table_from
from circuitsyn.measurements.curves import Curve, find_curves
from circuitsyn.measurements.options import ReadOptions
from circuitsyn.measurements.reading import read_tables
from circuitsyn.measurements.roles import KINDS
from circuitsyn.measurements.table import Column, Table

__all__ = ["KINDS", "Column", "Curve", "ReadOptions", "Table", "find_curves", "read_tables", "table_from"]
