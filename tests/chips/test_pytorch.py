"""PyTorch modules on tiles. CI must run these; elsewhere they need `make torch`."""

import os
import runpy

import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs

if os.environ.get("CI"):
    import torch
else:
    torch = pytest.importorskip("torch", reason="PyTorch is not installed: run `make torch`")
nn = torch.nn
pytestmark = pytest.mark.filterwarnings("ignore:Using padding='same'")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


class Counting(nn.Module):
    """It shares a layer, and writes its batch's size into any trace."""

    def __init__(self):
        super().__init__()
        self.twice, self.norm = nn.Linear(6, 6), nn.BatchNorm1d(6)

    def forward(self, x):
        return self.twice(self.norm(self.twice(x.view(len(x), self.twice.in_features))).relu())


MODULES = {
    "linear": (lambda: nn.Linear(9, 4), (3, 9)),
    "conv2d": (
        lambda: nn.Sequential(
            nn.Conv2d(4, 6, (3, 2), (2, 1), (1, 2), (1, 2), 2), nn.ReLU(), nn.Conv2d(6, 2, 1)
        ),
        (4, 7, 8),
    ),
    "reflected": (lambda: nn.Conv2d(2, 3, 3, padding=1, padding_mode="reflect", bias=False), (2, 5, 5)),
    "conv1d": (
        lambda: nn.Sequential(nn.Conv1d(3, 4, 4, padding="same"), nn.Flatten(), nn.Linear(36, 2)),
        (3, 9),
    ),
    "counting": (Counting, (2, 3)),
}


@pytest.mark.parametrize("name", MODULES)
def test_on_resistors_outputs_and_gradients_are_pytorchs(name):
    make, shape = MODULES[name]
    module, x = make(), torch.randn(7, *shape, requires_grad=True)
    chip = cs.deploy(module, cs.Resistor(), calibration=x, tile_rows=5, tile_columns=4)
    assert module.training
    assert chip(x.detach().numpy()) == approx(module.eval()(x).detach().numpy(), abs=1e-5)
    network, gradients = chip.trainable().eval(), []
    for own in (module, network):
        gradients.append(torch.autograd.grad(own(x).square().sum(), [x, *own.parameters()]))
    for ours, theirs in zip(*gradients, strict=True):
        assert torch.allclose(ours, theirs, atol=1e-4)


def test_a_transformer_keeps_its_attention_digital():
    module, x = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True).eval(), torch.randn(5, 4, 8)
    chip = cs.deploy(module, calibration=x)
    assert chip(x) == approx(module(x).detach().numpy(), abs=1e-4) and len(chip.layers) == 4
    assert sum(work.name.startswith("MatMul") for work in chip.digital) == 2
    with pytest.warns(UserWarning, match="train in floats"):
        chip.trainable()


@pytest.mark.filterwarnings("ignore:The wires take")
@pytest.mark.parametrize("mode", ["hardware-aware", "in-place"])
def test_wires_are_exact_both_ways_after_a_step(mode):
    x, errors = torch.randn(6, 20, requires_grad=True), torch.randn(6, 8)
    settings = {"wire_resistance": 60.0, "tolerance": 1e-4}
    network = cs.deploy(nn.Linear(20, 8, bias=False), "memristor", calibration=x, **settings).trainable(mode)
    next(network.parameters()).data += 0.2 * torch.randn(8, 20)
    y = network.eval()(x)
    y.backward(errors)
    tile = network.to_chip(x).layers[0].tiles[0]
    assert y.detach().numpy() == approx(tile.read(x.detach().numpy()) / tile.weight_scale, abs=2e-3)
    assert x.grad.numpy() == approx(tile.read_back(errors.numpy()) / tile.weight_scale, abs=2e-3)
    assert np.linalg.norm(y.detach().numpy() - x.detach().numpy() @ tile.weights) > 0.1 * float(
        y.detach().norm()
    )


def trained(network, x, y, steps=150):
    optimiser = torch.optim.Adam(network.parameters(), 0.01)
    for step in range(steps):
        chosen = slice(step % 8, None, 8)
        optimiser.zero_grad()
        nn.functional.cross_entropy(network(x[chosen]), y[chosen]).backward()
        optimiser.step()
    return network


@pytest.fixture
def task():
    """Synthetic: four noisy patterns, with pictures to train and to test on."""
    y = torch.arange(1024) // 8 % 4
    x = torch.randn(4, 1, 6, 6)[y] + 0.9 * torch.randn(1024, 1, 6, 6)
    module = nn.Sequential(nn.Conv2d(1, 6, 3), nn.ReLU(), nn.Flatten(), nn.Linear(96, 4))
    return module, x[:512], y[:512], lambda chip: np.mean(chip(x[512:]).argmax(axis=1) == y[512:].numpy())


@pytest.mark.filterwarnings("ignore:The wires take")
@pytest.mark.parametrize("mode", ["hardware-aware", "in-place"])
def test_training_wins_back_what_the_hardware_lost(task, mode):
    module, x, y, score = task
    settings = {"stuck_high": 0.25, "stuck_low": 0.1, "wire_resistance": 20.0, "dac_bits": 6, "adc_bits": 7}
    chip = cs.deploy(trained(module, x, y), "memristor", calibration=x, **settings)
    after = trained(chip.trainable(mode), x, y).to_chip(x)
    assert score(chip) < score(chip.in_floats) - 0.15 and score(after) > score(chip.in_floats) - 0.05
    assert (after.layers[1].tiles[0].stuck == chip.layers[1].tiles[0].stuck).all()


@pytest.mark.filterwarnings("ignore:The wires take")
@pytest.mark.parametrize(
    ("device", "training"), [("yflash", "mixed-precision"), ("fn-synapse", "stochastic")]
)
def test_cells_learn_from_scratch_by_pulses_alone(task, device, training):
    module, x, y, score = task
    network = cs.deploy(module, device, calibration=x, training=training, wire_resistance=1.0).trainable(
        "in-place"
    )
    before = network.to_chip(x)
    after = trained(network, x, y, 80).to_chip(x)
    assert score(before) < 0.6 < 0.9 < score(after) and after.layers[0].pulses > before.layers[0].pulses
    assert after.layers[0].tiles[0].weights == approx(
        network.network[0].weight.detach().numpy().reshape(6, 9).T, abs=2e-3
    )


def test_a_change_under_a_step_moves_no_cell():
    x = torch.randn(4, 5)
    network = cs.deploy(nn.Linear(5, 3), "memristor", calibration=x).trainable("in-place")
    before = network(x)
    network.network.weight.data += 1e-3
    assert (network(x) == before).all()


class Branching(nn.Linear):
    def forward(self, x):
        return super().forward(x) * (1 if x[0, 0] > 0 else -1) * (2 if len(x) == 2 else 1)


def test_refusals(graphs):
    x, broken = torch.tensor([[1.0, 1], [-1, 1], [1, 1]]), nn.Linear(2, 2)
    broken.weight.data[0, 0] = torch.nan
    for message, call in {
        "holds NaN": lambda: cs.deploy(broken, calibration=x),
        "fails on": lambda: cs.deploy(nn.Linear(3, 2), calibration=x),
        "Give some inputs": lambda: cs.deploy(nn.Conv1d(1, 1, 1)),
        "computes something else": lambda: cs.deploy(Branching(2, 2), calibration=x),
        "cannot learn": lambda: cs.deploy(nn.Linear(2, 2)).trainable("in-place"),
        "deployed from a torch": lambda: cs.deploy(graphs.dense(graphs.random(2, 2))).trainable(),
    }.items():
        with pytest.raises(cs.InputError, match=message):
            call()


def test_resnet14_on_real_images(root, data):
    resnet = runpy.run_path(str(root / "benchmarks" / "resnet14.py"))
    module, (x, y), typical = (
        resnet["trained"](data),
        resnet["images"]("test", data),
        resnet["images"]("train", data)[0][:64],
    )
    with torch.no_grad():
        exact = module(torch.from_numpy(x)).numpy()
    assert np.abs(cs.deploy(module, cs.Resistor(), calibration=typical)(x) - exact).max() < 1e-4
    chip = cs.deploy(module, cs.YFlash(), calibration=typical, wire_resistance=1.0, dac_bits=8, adc_bits=8)
    assert np.mean(exact.argmax(axis=1) == y) == 0.89 and np.mean(chip(x).argmax(axis=1) == y) >= 0.875


def test_the_manuals_loop_runs(root, task, tmp_path, monkeypatch, capsys):
    module, x, y, _ = task
    monkeypatch.chdir(tmp_path)
    cs.Card.from_preset("memristor").save("card.json")
    np.savez("test.npz", x=x, y=y)
    block = (root / "docs/deploy-training.md").read_text().partition("```py\n")[2].partition("```")[0]
    block = block.replace('"test.npz"', '"test.npz", spice=False').replace("10.0", "1.0")
    exec(block, {"torch": torch, "module": module, "typical": x, "batches": [(x, y)] * 100})
    assert float(capsys.readouterr().out) > 0.9
