"""What the Y-flash kinds of fit share: the cell under pulses, its traces, and its ageing."""
