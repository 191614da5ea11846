"""From files to a chip that is ready to be scored, for the command line and for sweeps."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from circuitsyn.arrays import checks
from circuitsyn.chips.chip import Chip
from circuitsyn.chips.deploying import chip_of, network_of
from circuitsyn.chips.graphs.running import Progress
from circuitsyn.chips.scoring.data import Data
from circuitsyn.chips.scoring.evaluation import CALIBRATION_INPUTS
from circuitsyn.chips.scoring.scores import Task
from circuitsyn.chips.settings import Technology
from circuitsyn.errors import located


class Job:
    """Everything is read and checked here, before any cell is programmed."""

    def __init__(
        self, model: Path, data: Path, calibration: Path | None, device: Any, settings: Mapping[str, Any]
    ) -> None:
        self._technology, self._network = Technology.of(device, settings), network_of(model)
        self.data = Data(data, self._network)
        self._calibration, labels = self.data.sample(CALIBRATION_INPUTS)
        assert labels is not None
        with located(data):
            Task(self._network.run(self._calibration), labels)
        if calibration is not None:
            self._calibration = Data(calibration, self._network, labelled=False).sample(CALIBRATION_INPUTS)[0]

    def chip(self, seed: int, progress: Progress | None = None) -> Chip:
        return chip_of(
            self._network, self._technology, checks.whole("seed", seed, 0, 2**62), self._calibration, progress
        )
