import re

import pytest

from circuitsyn.devices.cards import Card
from circuitsyn.devices.registry import BUILT_IN

NUMBER = re.compile(r"(?<![\w.])\d+\.?\d*(?:e[-+]?\d+)?")


def parts(text):
    """Words and numbers apart: a value that was solved for may differ in its last digits between machines."""
    words = NUMBER.sub("#", text).replace("\n+", " ").split()
    return words, [float(number) for number in NUMBER.findall(text)]


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize(("language", "suffix"), [("spice", "lib"), ("verilog-a", "va")])
def test_the_models_folder_is_current(cli, root, name, language, suffix):
    mend = f"run: circuitsyn export {name} --format {language} -o models/{name}.{suffix}"
    words, numbers = parts(cli("export", name, "--format", language).out)
    kept_words, kept_numbers = parts((root / "models" / f"{name}.{suffix}").read_text(encoding="utf-8"))
    assert kept_words == words, mend
    assert kept_numbers == pytest.approx(numbers, rel=1e-9, abs=0), mend


def test_a_cards_values_become_defaults_with_unit_range_and_origin(cli, tmp_path):
    Card.from_preset("fn-synapse").with_values({"cr": 0.25}, "fitted").save("card.json")
    assert cli("export", "card.json", "--format", "verilog-a", "-o", "cell.va").status == 0
    text = (tmp_path / "cell.va").read_text()
    assert '(fitted)", units="1", type="instance" *)\n    parameter real cr = 0.25 from (0.0:1.0);' in text
    assert text.count("parameter real") == len(re.findall(r"units=.*\n +parameter real .* from ", text))


def test_an_unknown_format_is_refused_with_the_nearest(cli):
    outcome = cli("export", "yflash", "--format", "veriloga")
    assert outcome.status == 2
    assert 'Did you mean "verilog-a"?' in outcome.err
