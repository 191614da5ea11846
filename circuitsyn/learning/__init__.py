"""Learning on synapse arrays, and the experiments that `circuitsyn learn` runs.

Learning code sees a `SynapseArray` (see `circuitsyn.synapses`): read, update, energy and the weights.

An experiment is a module, in a folder with its parts, and a line in `choices.EXPERIMENTS`. It is imported
only when it is run or described. It holds:

- a docstring, whose first line is what the list of experiments shows;
- `OPTIONS`: those of "data", "device" and "engine" that it honours. The others are refused for it;
- `FILES`, if its data may be a CSV file: the tables that it writes, so that a clash shows before the run;
- `Settings`: a `Record` whose fields have defaults and are declared with `setting`;
- `run(settings, context)`, which takes a `Context` and returns a `Findings`.

    OPTIONS = ("device",)

    class Settings(Record):
        epochs: Whole = setting(10, "passes over the data", ge=1, le=1000)

    def run(settings: Settings, context: Context) -> Findings:
        device = context.device("yflash", YFlash)
        ...
        context.progress(epoch, settings.epochs)
        return Findings({"accuracy": accuracy}, {"training": figure})

`learn` checks the options, runs the experiment, and writes metrics.json, settings.json, each figure,
and a CSV for each table and for each figure that has no table of its name.
"""

from circuitsyn.learning.catalogue import describe, experiment_list
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.running import Run, learn
from circuitsyn.records import setting
from circuitsyn.synapses.ideal import IdealSynapses
from circuitsyn.synapses.protocol import Energy, SynapseArray

__all__ = [
    "Context",
    "Energy",
    "Findings",
    "IdealSynapses",
    "Run",
    "SynapseArray",
    "describe",
    "experiment_list",
    "learn",
    "setting",
]
