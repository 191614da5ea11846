import pytest

from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.validation.contract import CHECKS

PRESETS = [(name, preset) for name, kind in BUILT_IN.items() for preset in kind.presets]


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(("name", "preset"), PRESETS)
def test_every_preset_keeps_the_contract(name, preset, check):
    CHECKS[check](BUILT_IN[name].preset(preset))
