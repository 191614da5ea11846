"""From a (synthetic) lab file to an array of cells drawn from the fitted population."""

import numpy as np

import circuitsyn as cs

fit = cs.fit("yflash-pulses", "fits/yflash-pulses.csv")
print(fit)

array = cs.Crossbar(fit.card.to_device(), np.full((8, 8), 5e-6), spread=fit.card.population, seed=1)
result = array.run([cs.Pulse("program", repeat=10)])
low, median, high = np.percentile(result.conductance[-1], [5, 50, 95])
print(f"after 10 program pulses: {median:.2e} S, with 90 % of the cells from {low:.2e} to {high:.2e} S")
