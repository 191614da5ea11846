"""Chips in time and at other temperatures."""

import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs


def by_its_tile(chip, x):
    layer = chip.layers[0]
    (tile,) = layer.tiles
    return tile.read(layer.input_scale * x, small_signal=True) / (layer.input_scale * tile.weight_scale)


def test_a_hot_or_old_chip_is_its_hot_or_old_tiles(graphs, tmp_path):
    w, x = graphs.random(20, 6), graphs.random(30, 20)
    chip = cs.deploy(graphs.dense(w), "yflash", calibration=x, wire_resistance=5.0)
    hot, old = (
        cs.deploy(graphs.dense(w), "yflash", calibration=x, wire_resistance=5.0, temperature=358),
        chip.aged(3e7, 398.0),
    )
    assert hot(x) == approx(chip.at_temperature(358.0)(x)) and hot.layers[0].tiles[0].temperature == 358
    assert old.layers[0].tiles[0].conductance == approx(chip.layers[0].tiles[0].aged(3e7, 398.0).conductance)
    for moved in (hot, old):
        mended = moved.recalibrated()
        for each in (moved, mended):
            assert graphs.error(each(x), by_its_tile(each, x)) < 0.003
        assert graphs.error(mended(x), x @ w) < 0.8 * graphs.error(moved(x), x @ w)
        assert graphs.error(moved(x), x @ w) > 0.2 and moved.weight_error == chip.weight_error
        loaded = cs.Chip.load(mended.save(tmp_path / "chip.npz"))
        assert (loaded(x) == mended(x)).all() and loaded.notes == mended.notes
    found = hot.evaluate({"x": x, "y": (x @ w).argmax(axis=1)}, lifetime=False)
    assert found.causes[0]["cause"] == "time and temperature" and found.metrics["spice_error"] < 0.01


def test_the_report_follows_a_fitted_drift(cli, graphs, tmp_path, root):
    graphs.classifier(tmp_path)
    done = cli(
        "deploy",
        "net.onnx",
        "--data",
        "data.npz",
        "--device",
        root / "fits/memristor-retention.json",
        "--no-spice",
        "--json",
    )
    rows = done.json["lifetime"]
    at_room = [row for row in rows if row["stored_at"] == 300]
    assert [row["measured"] for row in at_room] == [True] * 3 + [False] * 3
    assert (np.diff([row["output_error"] for row in at_room]) > 0).all()
    assert all(row["recalibrated_output_error"] < row["output_error"] for row in rows[1:])
    assert "Time and temperature" in (tmp_path / "out/deploy-net/report.html").read_text()


def test_a_chip_without_the_laws_says_so(graphs):
    x = graphs.random(5, 4)
    chip = cs.deploy(graphs.dense(graphs.random(4, 3)), calibration=x)
    with pytest.warns(cs.ModelWarning, match="no law of retention"):
        assert (chip.aged(3e7)(x) == chip(x)).all()
    with pytest.warns(cs.ModelWarning, match="no law for temperature"):
        assert any("no law for temperature" in note for note in chip.at_temperature(358).notes)
