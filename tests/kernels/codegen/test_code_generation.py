import ctypes

import numpy as np
import pytest
from scipy.sparse import coo_array

from tieline.kernels.codegen import jit
from tieline.kernels.codegen.emitter import Stage, Width, kernel
from tieline.kernels.equations import graph as g
from tieline.kernels.equations.calculus import jacobian
from tieline.kernels.equations.interpreter import Function
from tieline.kernels.tapes.factors import Factors
from tieline.kernels.tapes.players import player, unrolled
from tieline.kernels.tapes.tape import Tape
from tieline.kernels.tapes.tape_algebra import Algebra
from tieline.kernels.tapes.workspace import ONE, Workspace, in_blocks

CALL = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


def compiled_values(graph, leaves, roots, inputs, width):
    stores = {len(leaves) + k: root for k, root in enumerate(roots)}
    stage = Stage({leaf: k for k, leaf in enumerate(leaves)}, {}, stores)
    text = kernel(jit.NAME + "f", graph, stage, Width(width, width))
    x = in_blocks(np.vstack([inputs, np.zeros((len(roots), inputs.shape[1]))]), width)
    code = np.array([0, len(x), x[0].size], np.int32)
    CALL(jit.load({"f": text}, width)["f"])(x.ctypes.data, code.ctypes.data)
    return x.transpose(1, 0, 2).reshape(x.shape[1], -1)[len(leaves) :]


def variables(count):
    graph = g.Graph()
    leaves = [graph.leaf(k) for k in range(count)]
    return graph, leaves, [graph.signal(leaf) for leaf in leaves]


@pytest.mark.parametrize("width", [1, 2, 4, 8])
def test_inline_functions_agree_with_libm_to_the_last_digits(width):
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(2, 4000)) * 10.0 ** rng.uniform(-3, 2, (2, 4000))
    x[:4], y[:4] = [0, 0, -1, 1e5], [0, 1, 0, 1]
    graph, leaves, (a, b) = variables(2)
    signals = [g.sin(a), g.cos(a), g.atan2(b, a), g.exp(b), g.log(abs(b) + 1e-200), g.nearest(a)]
    found = compiled_values(graph, leaves, [s.node for s in signals], np.stack([x, y]), width)
    exact = [np.sin(x), np.cos(x), np.arctan2(y, x), np.exp(y), np.log(abs(y) + 1e-200), np.rint(x)]
    assert found == pytest.approx(np.array(exact), rel=1e-15, abs=3e-16)


def random_graph(seed):
    rng = np.random.default_rng(seed)
    graph, leaves, pool = variables(4)
    operations = [
        lambda a, b, c: a * b - c,
        lambda a, b, c: c - a * b,
        lambda a, b, c: a / (2 + b * b) + c,
        lambda a, b, c: g.where(a < b, c, -a),
        lambda a, b, c: g.clip(a, -abs(b), abs(c)),
        lambda a, b, c: g.sin(a) * g.cos(b + c),
        lambda a, b, c: g.sqrt(1 + a * a) + g.atan2(b, 2 + c * c),
        lambda a, b, c: g.exp(-a * a) + g.log(1 + b * b),
    ]
    for _ in range(30):
        operands = [pool[k] for k in rng.choice(len(pool), 3, replace=False)]
        pool.append(operations[rng.integers(len(operations))](*operands))
    return graph, leaves, [graph.node(s) for s in pool[-6:]], rng.normal(size=(4, 16))


@pytest.mark.parametrize("seed", range(6))
def test_the_three_evaluators_agree_on_random_graphs(seed):
    graph, leaves, roots, inputs = random_graph(seed)
    plain = np.array(graph.evaluate(roots, inputs.__getitem__))
    assert Function(graph, roots)(inputs.__getitem__, (16,)) == pytest.approx(plain, abs=1e-12)
    widest = compiled_values(graph, leaves, roots, inputs, 8)
    assert widest == pytest.approx(plain, abs=1e-12)
    assert (compiled_values(graph, leaves, roots, inputs, 1) == widest).all()


@pytest.mark.parametrize("seed", range(6))
def test_derivatives_equal_finite_differences(seed):
    graph, leaves, roots, inputs = random_graph(seed)
    rows = jacobian(graph, roots, leaves)
    for k, shift in enumerate(1e-6 * np.eye(4)[:, :, None]):
        above, below = (graph.evaluate(roots, (inputs + s).__getitem__) for s in (shift, -shift))
        slopes = graph.evaluate([row.get(k, g.ZERO) for row in rows], inputs.__getitem__)
        for slope, high, low in zip(slopes, above, below):
            assert slope + 0 * high == pytest.approx((high - low) / 2e-6, abs=1e-6)


@pytest.mark.parametrize("pairs", [False, True])
@pytest.mark.parametrize("lanes", [1, 4])
def test_tapes_factorise_and_solve_sparse_systems(pairs, lanes):
    rng, size = np.random.default_rng(2), 40

    def numbers(count):
        return rng.normal(size=(count, lanes)) + (
            1j * rng.normal(size=(count, lanes)) if pairs else 0
        )

    rows, columns = (np.append(rng.integers(size, size=120), range(size)) for _ in range(2))
    values, right = numbers(len(rows)), numbers(size)
    values[-size:] += 12
    space, factor, solve = Workspace(lanes), Tape(), Tape()
    entries, known = (space.constants(own, pairs=pairs) for own in (values, right))
    weights, beside = rng.uniform(0.5, 2, size), rows != columns
    off_diagonal = tuple(own[beside] for own in (rows, columns, entries, 0 * rows + ONE))
    sums = (rows, entries, space.constants(weights[columns, None], pairs=pairs))
    factors = Factors(Algebra(space, factor, pairs), weights, off_diagonal, sums)
    out = space.new(size, pairs=pairs)
    factors.solve(space, solve, out, known)
    codes = [tape.code(lanes, space.size) for tape in (factor, solve)]
    results = []
    for address in (player(lanes), unrolled(codes[1], lanes, solve.scratch)):
        x = in_blocks(space.values(lanes), lanes)[0]
        CALL(player(lanes))(x.ctypes.data, codes[0].ctypes.data)
        CALL(address)(x.ctypes.data, codes[1].ctypes.data)
        results.append(x[out] + (1j * x[out + 1] if pairs else 0))
    assert (results[0] == results[1]).all()
    for lane in range(lanes):
        matrix = coo_array((values[:, lane], (rows, columns)))
        assert matrix @ results[0][:, lane] == pytest.approx(right[:, lane], abs=1e-12)


def test_a_damaged_object_in_the_cache_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("TIELINE_CACHE_DIR", str(tmp_path))
    graph, leaves, (a,) = variables(1)
    roots, inputs = [(a * 12345.678).node], np.array([[2.0]])
    compiled_values(graph, leaves, roots, inputs, 1)
    (stored,) = tmp_path.iterdir()
    whole = stored.read_bytes()
    stored.write_bytes(whole[:100])
    monkeypatch.setattr(jit, "_loaded", {})
    assert compiled_values(graph, leaves, roots, inputs, 1) == 2 * 12345.678
    assert stored.read_bytes() == whole
