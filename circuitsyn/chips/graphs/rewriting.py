"""A `Transfer` as standard ONNX nodes, in the place of the node that it stands for.

Each row of tiles becomes one Conv or MatMul. Signals count in steps of the DAC and sums in steps of the ADC,
so a converter is a clip and a rounding.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

import numpy as np
import onnx
from onnx import helper

from circuitsyn.chips.graphs.editing import Writer, attributes, model_for
from circuitsyn.chips.graphs.sites import Site
from circuitsyn.chips.transfer import Transfer
from circuitsyn.devices.laws import Floats
from circuitsyn.errors import InputError
from circuitsyn.synapses.tiles import blocks

# Single precision has only whole numbers within WHOLE of OFFSET, so adding to a total there rounds what is
# added. That saves a Round for each tile, which old opsets lack and which makes a network a third slower.
OFFSET, WHOLE = 1.5 * 2**23, 2**22
MAX_PRODUCTS, MAX_VALUES = 40_000, 400_000_000


def with_tiles(
    model: onnx.ModelProto, transfers: Mapping[Site, Transfer], outputs: Sequence[str], seed: int
) -> onnx.ModelProto:
    write, rng = Writer(model), np.random.default_rng(seed)
    by_output = {site.output: site for site in transfers}
    for node in model.graph.node:
        if site := by_output.get(node.output[0] if node.output else ""):
            _Rewrite(write, site, transfers[site], rng).replace_node()
        else:
            write.nodes.append(node)
    return model_for(model, outputs, write.nodes, write.constants)


def check_size(sites: Sequence[Site], lines: int | None, slices: int, bits: int, terms: int) -> None:
    """Refuse a chip whose graph would be too large. `lines` is None where one node serves all tiles."""
    products = values = 0
    for site in sites:
        groups, inputs, outputs = site.weights.shape
        spans = list(_spans(site, lines or inputs))
        products += len(spans) * slices * bits
        values += (
            sum(channels.stop - channels.start for _, channels in spans) * _taps(site) * groups * outputs
        )
    if products > MAX_PRODUCTS or values * slices * terms > MAX_VALUES:
        raise InputError(
            f"the chip would take {products:,} products with {values * slices * terms:,} values, over the "
            "limits "
            f"of {MAX_PRODUCTS:,} and {MAX_VALUES:,}. Raise tile_rows, or lower weight_slices or the serial "
            "bits."
        )


def _taps(site: Site) -> int:
    return int(np.prod(site.shape[2:])) if site.is_convolution else 1


def _spans(site: Site, lines: int) -> Iterator[tuple[slice, slice]]:
    """The inputs of each row of tiles, and the channels that they come from."""
    taps = _taps(site)
    for rows in blocks(site.weights.shape[1], lines):
        yield rows, slice(rows.start // taps, -(-rows.stop // taps))


class _Rewrite:
    def __init__(self, write: Writer, site: Site, transfer: Transfer, rng: np.random.Generator) -> None:
        self._write, self._site, self._transfer, self._rng = write, site, transfer, rng
        self._groups, self._inputs, self._outputs = site.weights.shape
        self._axis = 1 if site.is_convolution else site.axis
        # What 1 stands for on a row, as a signal.
        self._unit = transfer.dac.step if transfer.dac and not transfer.bit_serial else 1.0
        self._spans = list(_spans(site, transfer.lines if transfer.adc_bits else self._inputs))
        self._kernels: dict[tuple[int, int], str] = {}

    def replace_node(self) -> None:
        write, site, transfer = self._write, self._site, self._transfer
        x = site.data if site.dtype == np.float32 else write("Cast", site.data, to=onnx.TensorProto.FLOAT)
        terms = []
        for worth, signals in self._drives(write("Transpose", x) if site.transposed else x):
            inputs = self._inputs_of_tiles(signals)
            for slice_, significance in enumerate(transfer.significance):
                factor = worth * significance * self._step(slice_) * transfer.ranges.input
                terms.append(
                    write("Mul", self._sum(inputs, slice_), self._by_output(factor * transfer.scale))
                )
        total = self._added(terms)
        if site.dtype != np.float32:
            total = write("Cast", total, to=helper.np_dtype_to_tensor_dtype(site.dtype))
        if bias := next(iter(site.node.input[2:]), ""):
            if site.is_convolution:
                bias = write("Reshape", bias, write.constant([-1, *[1] * (len(site.shape) - 2)], np.int64))
            elif (beta := attributes(site.node).get("beta", 1)) != 1:
                bias = write("Mul", bias, write.constant(beta, site.dtype))
            write("Add", total, bias)
        write.nodes[-1].output[0] = site.output

    def _step(self, slice_: int) -> float:
        adc = self._transfer.adc(slice_)
        return adc.step if adc else 1.0

    def _added(self, terms: Sequence[str]) -> str:
        return reduce(lambda total, term: self._write("Add", total, term), terms)

    def _rounded(self, x: str) -> str:
        return self._write("Sub", self._write("Add", x, OFFSET), OFFSET)

    def _drives(self, x: str) -> Iterator[tuple[float, str]]:
        write, transfer, dac = self._write, self._transfer, self._transfer.dac
        x = write("Mul", x, 1 / transfer.ranges.input / (dac.step if dac else 1))
        if dac:
            top = round(1 / dac.step)
            x = write.clip(x, dac.low * top, top)
            x = self._rounded(x) if top < WHOLE else x
        if dac is None or not transfer.bit_serial:
            yield 1.0, x
            return
        sign, left = write.clip(x, -1, 1), write("Abs", x)
        for bit in range(transfer.serial_bits):
            higher = write("Floor", write("Mul", left, 0.5))
            yield dac.step * 2**bit, write("Mul", write("Sub", left, write("Add", higher, higher)), sign)
            left = higher

    def _inputs_of_tiles(self, signals: str) -> list[str]:
        """For each row of tiles, its channels of each group, each group's followed by their squares."""
        write, groups, each = self._write, self._groups, self._inputs // _taps(self._site)
        squared, inputs = self._transfer.square is not None, []
        for _, channels in self._spans:
            x, count = signals, channels.stop - channels.start
            chosen = each * np.arange(groups)[:, None] + np.arange(channels.start, channels.stop)
            if count < each and groups == 1:
                x = write.slice(x, channels.start, channels.stop, self._axis)
            elif count < each:
                x = write("Gather", x, write.constant(chosen.ravel(), np.int64), axis=1)
            if squared:
                x = write("Concat", x, write("Mul", x, x), axis=self._axis)
            if squared and groups > 1:
                order = np.arange(2 * groups * count).reshape(2, groups, count).swapaxes(0, 1)
                x = write("Gather", x, write.constant(order.ravel(), np.int64), axis=1)
            inputs.append(x)
        return inputs

    def _sum(self, inputs: list[str], slice_: int) -> str:
        write, transfer, adc = self._write, self._transfer, self._transfer.adc(slice_)
        parts = [self._product(x, slice_, number) for number, x in enumerate(inputs)]
        if transfer.noise:
            tiles = 1 if adc else -(-self._inputs // transfer.lines)
            size = transfer.noise * tiles**0.5 / self._step(slice_)
            seeds = self._rng.integers(1, 2**24, len(parts)).astype(float).tolist()
            parts = [
                write("Add", part, write("RandomNormalLike", part, scale=size, seed=seed))
                for part, seed in zip(parts, seeds, strict=True)
            ]
        if adc is None:
            return parts[0]
        top = round(adc.high / adc.step)
        parts = [write.clip(part, -top, top) for part in parts]
        if top >= WHOLE:  # a step is then under the rounding of the floats themselves
            return self._added(parts)
        runs = [parts[run] for run in blocks(len(parts), (WHOLE - 1) // top)]
        return self._added(
            [write("Sub", self._added([self._lifted(run[0]), *run[1:]]), OFFSET) for run in runs]
        )

    def _lifted(self, x: str) -> str:
        if not self._site.is_convolution:
            return self._write("Add", x, OFFSET)
        # The same sum, as nodes that ONNX Runtime keeps in the blocked layout of its convolutions. The Relu
        # changes no value; without it the next tile's share is fused in before the rounding.
        ones = np.ones(self._groups * self._outputs)
        lifted = self._write("BatchNormalization", x, ones, OFFSET * ones, 0 * ones, ones, epsilon=0.0)
        return self._write("Relu", lifted)

    def _product(self, x: str, slice_: int, number: int) -> str:
        if (slice_, number) not in self._kernels:
            self._kernels[slice_, number] = self._write.constant(self._kernel(slice_, *self._spans[number]))
        kernel, site = self._kernels[slice_, number], self._site
        if site.is_convolution:
            return self._write("Conv", x, kernel, **attributes(site.node))
        return self._write("MatMul", *((x, kernel) if site.axis == -1 else (kernel, x)))

    def _kernel(self, slice_: int, rows: slice, channels: slice) -> Floats:
        """A channel that two tiles share is in both, with zeros for the rows of the other."""
        site, transfer, taps = self._site, self._transfer, _taps(self._site)
        margins = [(0, 0), (rows.start - channels.start * taps, channels.stop * taps - rows.stop), (0, 0)]
        terms = [
            np.pad(matrix[slice_, :, rows] * np.float32(self._unit**power / self._step(slice_)), margins)
            for power, matrix in ((1, transfer.linear), (2, transfer.square))
            if matrix is not None
        ]
        kernel = np.concatenate(terms, axis=1)
        if site.is_convolution:
            return kernel.swapaxes(1, 2).reshape(self._groups * self._outputs, -1, *site.shape[2:])
        if len(site.shape) == 1:
            return kernel.ravel()
        matrix = kernel[0] if site.axis == -1 else kernel[0].T
        return matrix.reshape(*site.shape[:-2], *matrix.shape)

    def _by_output(self, values: Floats) -> Floats:
        if (values == values.flat[0]).all():
            return values.flat[0]
        after = len(self._site.shape) - 2 if self._site.is_convolution else -1 - self._site.axis
        return values.reshape(-1, *[1] * after)
