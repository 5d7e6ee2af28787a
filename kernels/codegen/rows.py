"""For compiled code: whole rows of the workspace as single vectors.

A loop over the lanes would store them one by one, and the kernel that loads the row next would
then wait for those stores to drain.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WIDTHS = (1, 2, 4, 8)
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)


def _for_its_width(
    context: Any, builder: Any, kind: Any, value: Any, write: Callable[[int, Any], None]
) -> None:
    """Have `write(width, row)` emit code for each width; `row(slot)` points to a row."""
    array = context.make_array(kind)(context, builder, value)
    done = builder.append_basic_block()
    switch = builder.switch(builder.extract_value(array.shape, 1), done)
    for width in _WIDTHS:
        block = builder.append_basic_block()
        switch.add_case(ir.Constant(ir.IntType(64), width), block)
        builder.position_at_end(block)
        rows = builder.bitcast(array.data, ir.VectorType(_DOUBLE, width).as_pointer())
        write(width, lambda slot, rows=rows: builder.gep(rows, [slot]))
        builder.branch(done)
    builder.position_at_end(done)


def _fill_row(context: Any, x: Any, slot: Any, value: Any) -> Any:
    """x[slot, :] = value"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def write(width: int, row: Any) -> None:
            vector = ir.Constant(ir.VectorType(_DOUBLE, width), None)
            for lane in range(width):
                vector = builder.insert_element(vector, arguments[2], _INDEX(lane))
            builder.store(vector, row(arguments[1]), align=8)

        _for_its_width(context, builder, signature.args[0], arguments[0], write)
        return context.get_dummy_value()

    return types.void(x, types.int64, types.float64), generate


def _pass_on(context: Any, x: Any, source: Any, target: Any) -> Any:
    """If any of x[source] is above zero: x[target] = those flags, x[source] = 0, and give True."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            answer = builder.alloca(ir.IntType(1))

        def write(width: int, row: Any) -> None:
            zeros, ones = (ir.VectorType(_DOUBLE, width)([v] * width) for v in (0.0, 1.0))
            flags = builder.fcmp_ordered(">", builder.load(row(arguments[1]), align=8), zeros)
            bits = builder.bitcast(flags, ir.IntType(width))
            some = builder.icmp_unsigned("!=", bits, bits.type(0))
            builder.store(some, answer)
            with builder.if_then(some):
                builder.store(builder.select(flags, ones, zeros), row(arguments[2]), align=8)
                builder.store(zeros, row(arguments[1]), align=8)

        _for_its_width(context, builder, signature.args[0], arguments[0], write)
        return builder.load(answer)

    return types.boolean(x, types.int64, types.int64), generate


fill_row: Any = intrinsic(_fill_row)
pass_on: Any = intrinsic(_pass_on)
