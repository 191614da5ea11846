"""Labelled images for `--data`: MNIST's IDX files or a user's .npz, split for training and testing."""

import gzip
import io
import math
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from circuitsyn.archives import read_arrays
from circuitsyn.errors import InputError, located
from circuitsyn.files import read_bytes

MAX_BYTES = 500_000_000
MAX_CLASSES = 1000
LEAST_OF_A_CLASS = 5
TEST_SHARE, VALIDATION_SHARE = 0.2, 0.1
IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
NPZ_KEYS = (("x", "y"), ("images", "labels"), ("x", "labels"), ("data", "labels"), ("data", "target"))
FORMS = "a folder of MNIST's IDX files, or an .npz with x and y, or with x_train, y_train, x_test and y_test"


class Samples(NamedTuple):
    """`x` is (count, features), and `y` numbers the classes from 0."""

    x: NDArray[np.float32]
    y: NDArray[np.int64]

    def take(self, chosen: Any) -> "Samples":
        return Samples(self.x[chosen], self.y[chosen])


@dataclass(frozen=True)
class Images:
    """`classes` holds the file's own labels, sorted. `note` says how the three sets were made."""

    train: Samples
    validation: Samples
    test: Samples
    classes: tuple[str, ...]
    note: str


Raw = tuple[NDArray[Any], NDArray[Any]]


def _idx(path: Path) -> NDArray[Any]:
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path}: this gzip file is damaged or cut short. Fetch it again.") from None
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: it unpacks to over {MAX_BYTES / 1e6:g} MB. Use fewer images.")
    if len(content) < 8 or content[:2] != b"\0\0" or content[2] not in IDX_TYPES or not 1 <= content[3] <= 4:
        raise InputError(f"{path}: this is no IDX file. Give {FORMS}.")
    kind, start = np.dtype(IDX_TYPES[content[2]]), 4 + 4 * content[3]
    shape = [int.from_bytes(content[k : k + 4]) for k in range(4, start, 4)]
    if len(content) != (promised := start + math.prod(shape) * kind.itemsize):
        raise InputError(
            f"{path}: it has {len(content):,} bytes, but its header promises {promised:,}. Fetch it again."
        )
    return np.frombuffer(content, kind, offset=start).reshape(shape)


def _idx_pair(images: Path) -> Raw:
    name = images.name.removesuffix(".gz").replace("images", "labels").replace("idx3", "idx1")
    labels = [path for path in (images.with_name(name), images.with_name(f"{name}.gz")) if path.is_file()]
    pixels = _idx(images)
    if "images" not in images.name or pixels.ndim < 2:
        raise InputError(f"{images}: this is not an IDX file of images. Give the folder that holds both.")
    if not labels:
        raise InputError(f"{images}: its labels, {name}, are not beside it. Put them there.")
    return _checked(pixels, _idx(labels[0]), images)


def _idx_folder(folder: Path) -> list[Raw]:
    found: dict[str, Path] = {}
    for path in sorted(folder.glob("*images*idx3*")):
        if path.is_file() and (match := re.fullmatch(r"(.*)images[-.]idx3-ubyte(\.gz)?", path.name)):
            found.setdefault(match[1], path)
    paths = sorted(found.values(), key=lambda path: "train" not in path.name)
    if not paths:
        raise InputError(f"{folder}: it holds no file such as t10k-images-idx3-ubyte.gz. Give {FORMS}.")
    if len(paths) > 1 and ["train" in path.name for path in paths] != [True, False]:
        raise InputError(f"{folder}: it holds several sets of images ({', '.join(found)}). Name one file.")
    return [_idx_pair(path) for path in paths]


def _npz(path: Path) -> list[Raw]:
    with located(path):
        stored = read_arrays(path, 2 * MAX_BYTES)
    keys = {key.lower(): key for key in stored}
    layouts = [
        [(form.format(x, part), form.format(y, part)) for part in parts]
        for parts in (("train", "test"), ("train",))
        for form in ("{0}_{1}", "{1}_{0}")
        for x, y in NPZ_KEYS
    ]
    for layout in (*layouts, *([pair] for pair in NPZ_KEYS)):
        if all(key in keys for pair in layout for key in pair):
            if len(layout) == 1 and any("test" in key for key in keys):
                break  # half a test set is a mistake, not something to leave out in silence
            return [_checked(stored[keys[x]], stored[keys[y]], f"{path}, {keys[x]}") for x, y in layout]
    raise InputError(f"{path}: it holds {', '.join(keys.values()) or 'nothing'}. Give {FORMS}.")


def _checked(x: Any, y: Any, place: object) -> Raw:
    x, y = np.asarray(x), np.asarray(y)
    with located(place):
        if x.ndim < 2 or not x.size or x.dtype.kind not in "fiub":
            raise InputError(
                f"the images are {x.dtype} of shape {x.shape}. Give numbers, (count, pixels...)."
            )
        if y.ndim == 2 and y.shape[1] == 1:
            y = y[:, 0]
        elif y.ndim == 2 and np.isin(y, (0, 1)).all() and (y.sum(axis=1) == 1).all():
            y = y.argmax(axis=1)
        if y.shape != x.shape[:1]:
            raise InputError(f"there are {len(x):,} images but labels of shape {y.shape}. Give one for each.")
        if not (finite := np.isfinite(x).reshape(len(x), -1).all(axis=1)).all():
            raise InputError(f"image {finite.argmin()} has a value that is not finite. Mend or drop it.")
        whole = y.dtype.kind == "f" and (np.abs(y) < 2**53).all() and (y == np.rint(y)).all()
        if not (whole or y.dtype.kind in "iubUS"):
            raise InputError("the labels are not classes. Give whole numbers or names.")
    return x.reshape(len(x), -1), y if y.dtype.kind in "US" else y.astype(np.int64)


def _split(samples: Samples, share: float, rng: np.random.Generator) -> tuple[Samples, Samples]:
    """The rest and `share` of the samples, each class divided in that proportion."""
    held = np.zeros(len(samples.y), bool)
    for label in np.unique(samples.y):
        members = np.flatnonzero(samples.y == label)
        held[rng.choice(members, max(round(share * len(members)), 1), replace=False)] = True
    return samples.take(~held), samples.take(held)


def load_images(path: Path | None, rng: np.random.Generator, most_training: int | None = None) -> Images:
    """Read and split the data. Features are divided by the largest one in the training set."""
    if path is None:
        raise InputError(f"this experiment needs --data: {FORMS}.")
    if path.is_dir():
        parts = _idx_folder(path)
    else:
        parts = _npz(path) if path.suffix.lower() == ".npz" else [_idx_pair(path)]
    classes, counts = np.unique(parts[0][1], return_counts=True)
    with located(path):
        if not 2 <= len(classes) <= MAX_CLASSES:
            raise InputError(f"there are {len(classes):,} classes. Give from 2 to {MAX_CLASSES:,}.")
        if counts.min() < LEAST_OF_A_CLASS:
            raise InputError(
                f"class {classes[counts.argmin()]} has {counts.min()} image(s). "
                f"Give at least {LEAST_OF_A_CLASS} of each."
            )
        if parts[0][0].shape[1] != parts[-1][0].shape[1]:
            raise InputError("the training and the test images differ in size. Make them equal.")
        if set(parts[-1][1].tolist()) != set(classes.tolist()):
            raise InputError("the training and the test images differ in their classes. Give both the same.")
    train, *given_test = (Samples(x, np.searchsorted(classes, y)) for x, y in parts)
    if given_test:
        test, (train, validation) = given_test[0], _split(train, VALIDATION_SHARE, rng)
        how = "The test set is the given one; the validation images are taken from the training set"
    else:
        train, test = _split(train, TEST_SHARE, rng)
        train, validation = _split(train, VALIDATION_SHARE / (1 - TEST_SHARE), rng)
        how = f"The data hold one set of {len(parts[0][1]):,} images, so it is split by the seed"
        if parts[0][0].shape == (10_000, 784) and path.suffix.lower() != ".npz":
            how = "Only the 10,000 test images are given, so they are split by the seed"
    if most_training is not None and most_training < len(train.y):
        train = _split(train, most_training / len(train.y), rng)[1]
    largest = max(float(train.x.max()), -float(train.x.min())) or 1.0
    train, validation, test = (
        Samples(
            np.divide(part.x, largest, dtype=np.result_type(part.x, np.float32)).astype(np.float32), part.y
        )
        for part in (train, validation, test)
    )
    note = f"{how}: {len(train.y):,} to train, {len(validation.y):,} to validate, {len(test.y):,} to test."
    return Images(train, validation, test, tuple(str(label) for label in classes.tolist()), note)
