import json

import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs

VERSION_1 = """{"format": "circuitsyn-card", "version": 1, "device": "fn-synapse",
 "parameters": {"k2": {"value": 300.0, "unit": "V", "origin": "fitted", "stderr": 2.0}},
 "population": {"sigma": {"k1": 0.1, "k2": 3.0}, "logarithmic": ["k1"], "correlation": [[1, 0.8], [0.8, 1]]},
 "source": {"file": "run.csv"}}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_card_opens_whole(tmp_path, encoding):
    (tmp_path / "card.json").write_text(VERSION_1, encoding=encoding)
    card = cs.Card.load(tmp_path / "card.json")
    assert card.to_device() == cs.FNSynapse(k2=300.0)
    assert json.loads(card.to_json()) == json.loads(VERSION_1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "Upgrade circuitsyn"),
        ('"version": 1', '"version": 1, "version": 1', "twice"),
        ("circuitsyn-card", "other", "not a device card"),
        ('"k2": {"v', '"kk2": {"v', 'Did you mean "k2"'),
        ('"unit": "V"', '"unit": "mV"', 'Give it in "V"'),
        ("300.0", "NaN", "finite"),
        ("300.0", "-1", "greater than 0"),
        ("300.0", "true", "valid number"),
        ("300.0,", "300.0", "line 2"),
        ("[0.8, 1]]", "[0.5, 1]]", "symmetric"),
        ("fn-synapse", "fn-synaps", 'Did you mean "fn-synapse"'),
    ],
)
def test_a_faulty_card_is_refused_by_name(tmp_path, old, new, message):
    (tmp_path / "card.json").write_text(VERSION_1.replace(old, new))
    with pytest.raises(cs.InputError, match=rf"card\.json.*{message}"):
        cs.Card.load(tmp_path / "card.json")


def test_presets_say_where_values_come_from():
    wang = cs.Card.from_preset("yflash", "wang-2022").parameters
    assert (wang["va"].origin, wang["g_min"].origin) == ("published", "illustrative")
    assert cs.Card.from_preset("yflash").parameters["va"].origin == "illustrative"


def test_a_population_has_its_spreads_and_correlation():
    population = cs.Population(**json.loads(VERSION_1)["population"])
    drawn = population.draw(cs.FNSynapse(), np.random.default_rng(0), (20_000,))
    pair = np.log(drawn["k1"] / 1.6e13), drawn["k2"] - 325
    assert np.std(pair, axis=1) == approx([0.1, 3.0], rel=0.03)
    assert np.corrcoef(pair)[0, 1] == approx(0.8, abs=0.02)


def test_a_spread_that_leaves_a_parameters_range_is_refused():
    with pytest.raises(cs.InputError, match="spread of k2 is too wide"):
        cs.Population(sigma={"k2": 400.0}).draw(cs.FNSynapse(), np.random.default_rng(0), (100,))
