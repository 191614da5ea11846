"""A device from outside circuitsyn: an ohmic memristor that switches only above a threshold voltage.

The speeds and shapes are fitted to the SET and RESET ramps published with CrossSim (Sandia National
Laboratories). Those files do not give the pulses, so the voltages and the width are illustrative.
"""

import sympy

from circuitsyn.devices import Branch, Device, Model, Operation, State, law, parameter


@law
def overdrive(volts, threshold, reference):
    """0 up to the threshold, and 1 at the reference amplitude."""
    return (sympy.Max(volts - threshold, 0) / (reference - threshold)) ** 2


@law
def window(done, shape):
    """Speed against the share of the way that is done. It falls to 0 over the last 1 %."""
    return sympy.exp(shape * done) * sympy.Min(100 * (1 - done), 1)


class ThresholdMemristor(Device):
    name = "threshold-memristor"
    states = (State("level", "1", "0 at g_min and 1 at g_max", minimum=0),)

    g_min: float = parameter(1.6e-3, "S", "lowest conductance", gt=0)
    g_max: float = parameter(2.5e-3, "S", "highest conductance", gt=0)
    set_speed: float = parameter(2615.0, "1/s", "speed of a SET pulse at g_min", "fitted", gt=0)
    set_shape: float = parameter(1.428, "1", "e-folds of SET speed over the range", "fitted")
    reset_speed: float = parameter(6327.0, "1/s", "speed of a RESET pulse at g_max", "fitted", gt=0)
    reset_shape: float = parameter(-0.049, "1", "e-folds of RESET speed over the range", "fitted")
    threshold: float = parameter(0.6, "V", "no switching under this voltage", gt=0)
    pulse_voltage: float = parameter(1.0, "V", "amplitude of the reference pulses", gt=0)
    pulse_width: float = parameter(1e-6, "s", "width of the reference pulses", gt=0)

    @classmethod
    def model(cls, p, v, x):
        volts = v.top - v.bottom
        conductance = p.g_min + x.level * (p.g_max - p.g_min)
        up = p.set_speed * overdrive(volts, p.threshold, p.pulse_voltage) * window(x.level, p.set_shape)
        down = (
            p.reset_speed
            * overdrive(-volts, p.threshold, p.pulse_voltage)
            * window(1 - x.level, p.reset_shape)
        )
        return Model([Branch("filament", "top", "bottom", conductance * volts)], rates={"level": up - down})

    def operations(self):
        return {
            "set": Operation("top", "bottom", self.pulse_voltage, self.pulse_width, direction=+1),
            "reset": Operation("top", "bottom", -self.pulse_voltage, self.pulse_width, direction=-1),
        }
