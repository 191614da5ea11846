import gzip
from types import SimpleNamespace

import numpy as np
import pytest

import circuitsyn as cs
from circuitsyn import InputError
from circuitsyn.learning.images import loading, mnist
from circuitsyn.learning.images.loading import load_images

X = np.arange(100, dtype=np.uint8)[:, None, None] + np.zeros((1, 2, 3), np.uint8)
Y = np.arange(100, dtype=np.uint8) % 2


def idx(array):
    return bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes() + array.tobytes()


def load(path, seed=0, most=None):
    return load_images(path, np.random.default_rng(seed), most)


def test_real_mnist_is_split_and_says_so(data):
    found = load(data / "mnist")
    parts = (found.train, found.validation, found.test)
    assert [len(part.y) for part in parts] == [7000, 1000, 2000]
    counts = sum(np.bincount(part.y) for part in parts)
    assert counts.tolist() == [980, 1135, 1032, 1010, 982, 892, 958, 1028, 974, 1009]
    assert found.train.x.max() == 1
    assert "10,000 test images" in found.note


def test_the_three_sets_share_no_image_and_keep_their_labels(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, y=Y)
    found = load(tmp_path / "a.npz")
    parts = (found.train, found.validation, found.test)
    pixels, labels = np.concatenate([p.x[:, 0] for p in parts]), np.concatenate([p.y for p in parts])
    serials = np.rint(pixels / pixels.max() * 99).astype(int)
    assert sorted(serials) == list(range(100))
    assert (serials % 2 == labels).all()
    assert not np.array_equal(load(tmp_path / "a.npz", 1).test.x, found.test.x)
    assert len(load(tmp_path / "a.npz", most=20).train.y) == 20


@pytest.mark.parametrize(
    "arrays",
    [
        {"images": X / 99, "labels": Y.astype(float)},
        {"X": X, "y": np.eye(2)[Y]},
        {"data": X.reshape(100, 6), "target": np.array(["cat", "dog"])[Y]},
        {"x_train": X, "y_train": Y[:, None] + 7},
    ],
)
def test_npz_layouts_read_alike(tmp_path, arrays):
    np.savez(tmp_path / "plain.npz", x=X, y=Y)
    np.savez_compressed(tmp_path / "other.npz", **arrays)
    plain, other = load(tmp_path / "plain.npz"), load(tmp_path / "other.npz")
    np.testing.assert_allclose(other.train.x, plain.train.x, rtol=1e-6)
    assert (other.train.y == plain.train.y).all()


def test_a_given_test_set_is_kept(tmp_path):
    (tmp_path / "train-images-idx3-ubyte.gz").write_bytes(gzip.compress(idx(X[:80])))
    (tmp_path / "train-labels-idx1-ubyte").write_bytes(idx(Y[:80]))
    (tmp_path / "t10k-images.idx3-ubyte").write_bytes(idx(X[80:]))
    (tmp_path / "t10k-labels.idx1-ubyte").write_bytes(idx(Y[80:]))
    np.savez(tmp_path / "keras.npz", x_train=X[:80], y_train=Y[:80], x_test=X[80:], y_test=Y[80:])
    for path in (tmp_path, tmp_path / "keras.npz"):
        found = load(path)
        assert (len(found.train.y), len(found.validation.y), len(found.test.y)) == (72, 8, 20)
        assert found.test.x.min() > 1
    assert len(load(tmp_path / "train-images-idx3-ubyte.gz").test.y) == 16


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": X}, "it holds a"),
        ({"x_train": X, "y_train": Y, "x_test": X}, "it holds"),
        ({"x": X, "y": Y[:-1]}, "one for each"),
        ({"x": np.where(X == 7, np.nan, X), "y": Y}, "image 7"),
        ({"x": X, "y": Y / 3}, "not classes"),
        ({"x": X, "y": 0 * Y}, "1 classes"),
        ({"x": X, "y": np.arange(100)}, "at least 5"),
        ({"x": X.astype(object), "y": Y}, "Python objects"),
        ({"x_train": X, "y_train": Y, "x_test": X[:, 0], "y_test": Y}, "differ in size"),
        ({"x_train": X, "y_train": Y, "x_test": X, "y_test": Y + 1}, "classes"),
    ],
)
def test_bad_npz(tmp_path, arrays, message):
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(InputError, match=rf"bad\.npz.*{message}"):
        load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (idx(X)[:-1], "header promises"),
        (gzip.compress(idx(X))[:-9], "damaged"),
        (b"<html>Not found</html>", "no IDX file"),
        (gzip.compress(bytes(20_000)), "unpacks to over"),
        (idx(X), "not beside it"),
    ],
    ids=range(5),
)
def test_bad_idx(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(loading, "MAX_BYTES", 10_000)
    (tmp_path / "t10k-images-idx3-ubyte").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def test_npz_is_limited_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "MAX_BYTES", 10_000)
    np.savez_compressed(tmp_path / "big.npz", x=np.zeros((100, 100)), y=np.zeros(100))
    with pytest.raises(InputError, match=r"big\.npz.*unpacks to over"):
        load(tmp_path / "big.npz")


def test_arrays_take_a_cards_cycle_spread_and_read_noise(root, monkeypatch):
    card, taken = cs.Card.load(root / "fits/memristor-pulses.json"), []
    monkeypatch.setattr(mnist, "TiledSynapses", lambda *_, **options: taken.append(options))
    context = SimpleNamespace(rng=lambda *_: np.random.default_rng(0))
    for settings in ({}, {"read_noise": 1e-6}, {"population": False}):
        mnist._arrays(card, [np.ones((3, 2))], False, mnist.Settings(**settings), context)
    assert [(own["cycle_spread"], own["read_noise"]) for own in taken] == [
        (card.cycle_spread, card.read_noise),
        (card.cycle_spread, 1e-6),
        (0, 0),
    ]
