"""Writes LLVM IR for vectors of doubles, with the elementary functions as inline polynomials.

A call to libm would scalarise the loop. Each lane gets the same operations at every width, so a
result does not depend on the width.
"""

import math
import struct
from collections.abc import Sequence
from functools import cache

Value = str | float
_SHIFTER = 1.5 * 2**52  # adding it rounds to a whole number, which then sits in the low bits
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_LN_2 = (0.6931471803691238, 1.9082149292705877e-10)
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 8)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(9)]
_EXPONENTIAL = [1 / math.factorial(k) for k in range(14)]
_AREA_TANGENT = [2 / (2 * k + 1) for k in range(11)]
_ARC_TANGENT = [(-1) ** k / (2 * k + 1) for k in range(20)]


@cache
def _literal(value: float, width: int) -> str:
    bits = "0x" + struct.pack(">d", value).hex()
    return bits if width == 1 else f"<{', '.join([f'double {bits}'] * width)}>"


class Writer:
    """Collects the lines of one function."""

    def __init__(self, width: int) -> None:
        self.width, self.lines = width, list[str]()
        self.real, self.whole, self.truth = map(self.vector, ("double", "i64", "i1"))
        self.suffix = "f64" if width == 1 else f"v{width}f64"
        self._turns: dict[str, tuple[str, str]] = {}

    def vector(self, scalar: str) -> str:
        return scalar if self.width == 1 else f"<{self.width} x {scalar}>"

    def declarations(self) -> str:
        t, suffix = self.real, self.suffix
        lines = [f"declare {t} @llvm.fmuladd.{suffix}({t}, {t}, {t})"]
        lines += [f"declare {t} @llvm.{name}.{suffix}({t})" for name in ("fabs", "sqrt")]
        if self.width > 1:
            lines.append(f"declare double @llvm.vector.reduce.fadd.{suffix}(double, {t})")
        return "\n".join(lines)

    def function(self, name: str) -> str:
        return (
            f"define void @{name}(ptr noalias %x, ptr noalias %code) nounwind"
            ' "min-legal-vector-width"="512" {\nentry:\n' + "\n".join(self.lines) + "\n}\n"
        )

    def emit(self, text: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return name

    def _(self, value: Value) -> str:
        return value if isinstance(value, str) else _literal(value, self.width)

    def index(self, pointer: str, offset: int) -> str:
        """The 32-bit entry `offset` places after `pointer`, widened."""
        entry = self.emit(f"getelementptr i32, ptr {pointer}, i64 {offset}")
        return self.emit(f"zext i32 {self.emit(f'load i32, ptr {entry}')} to i64")

    def address(self, base: str, offset: int | str) -> str:
        return self.emit(f"getelementptr double, ptr {base}, i64 {offset}")

    def load(self, base: str, offset: int | str) -> str:
        return self.emit(f"load {self.real}, ptr {self.address(base, offset)}, align 8")

    def splat(self, base: str, offset: int) -> str:
        scalar = self.emit(f"load double, ptr {self.address(base, offset)}")
        if self.width == 1:
            return scalar
        t = self.real
        first = self.emit(f"insertelement {t} poison, double {scalar}, i32 0")
        return self.emit(
            f"shufflevector {t} {first}, {t} poison, {self.vector('i32')} zeroinitializer"
        )

    def store(self, value: Value, base: str, offset: int | str) -> None:
        where = self.address(base, offset)
        self.lines.append(f"store {self.real} {self._(value)}, ptr {where}, align 8")

    def arithmetic(self, operation: str, a: Value, b: Value) -> str:
        return self.emit(f"f{operation} {self.real} {self._(a)}, {self._(b)}")

    def negative(self, a: Value) -> str:
        return self.emit(f"fneg {self.real} {self._(a)}")

    def call(self, name: str, *operands: Value) -> str:
        arguments = ", ".join(f"{self.real} {self._(operand)}" for operand in operands)
        return self.emit(f"call {self.real} @llvm.{name}.{self.suffix}({arguments})")

    def fma(self, a: Value, b: Value, c: Value) -> str:
        return self.call("fmuladd", a, b, c)

    def compare(self, relation: str, a: Value, b: Value) -> str:
        return self.emit(f"fcmp {relation} {self.real} {self._(a)}, {self._(b)}")

    def select(self, test: str, a: Value, b: Value) -> str:
        return self.emit(
            f"select {self.truth} {test}, {self.real} {self._(a)}, {self.real} {self._(b)}"
        )

    def _bits(self, a: str) -> str:
        return self.emit(f"bitcast {self.real} {a} to {self.whole}")

    def _float(self, bits: str) -> str:
        return self.emit(f"bitcast {self.whole} {bits} to {self.real}")

    def _integer(self, operation: str, a: str, number: int) -> str:
        constant = number if self.width == 1 else f"<{', '.join([f'i64 {number}'] * self.width)}>"
        return self.emit(f"{operation} {self.whole} {a}, {constant}")

    def _polynomial(self, x: str, coefficients: Sequence[float]) -> str:
        """By even and odd powers, which halves the chain of dependent operations."""
        square = self.arithmetic("mul", x, x)
        halves = []
        for own in (coefficients[0::2], coefficients[1::2]):
            total: Value = own[-1]
            for coefficient in own[-2::-1]:
                total = self.fma(total, square, coefficient)
            halves.append(total)
        return self.fma(halves[1], x, halves[0])

    def _reduced(self, x: str, period: Sequence[float]) -> tuple[str, str]:
        """x less the nearest multiple of a period, given in parts; and that multiple's bits."""
        shifted = self.fma(x, 1 / sum(period), _SHIFTER)
        count = self.arithmetic("sub", shifted, _SHIFTER)
        for part in period:
            x = self.fma(count, -part, x)
        return x, self._bits(shifted)

    def nearest(self, x: str) -> str:
        return self.arithmetic("sub", self.arithmetic("add", x, _SHIFTER), _SHIFTER)

    def sine_and_cosine(self, x: str) -> tuple[str, str]:
        if x not in self._turns:
            r, quarter = self._reduced(x, _HALF_PI)
            square = self.arithmetic("mul", r, r)
            sine = self.fma(self.arithmetic("mul", r, square), self._polynomial(square, _SINE), r)
            cosine = self._polynomial(square, _COSINE)
            odd = self._integer("icmp ne", self._integer("and", quarter, 1), 0)
            results = []
            for ahead, pair in enumerate(((cosine, sine), (sine, cosine))):
                half = self._integer("and", self._integer("add", quarter, ahead), 2)
                size, sign = self._bits(self.select(odd, *pair)), self._integer("shl", half, 62)
                results.append(self._float(self.emit(f"xor {self.whole} {size}, {sign}")))
            self._turns[x] = results[0], results[1]
        return self._turns[x]

    def exp(self, x: str) -> str:
        x = self.select(self.compare("ogt", x, 708.0), 708.0, x)
        x = self.select(self.compare("olt", x, -708.0), -708.0, x)
        r, count = self._reduced(x, _LN_2)
        scale = self._float(self._integer("shl", self._integer("add", count, 1023), 52))
        return self.arithmetic("mul", self._polynomial(r, _EXPONENTIAL), scale)

    def log(self, x: str) -> str:
        # Split x as m 2^e with m between the roots of a half and of two.
        root_half = 0x3FE6A09E667F3BCD
        moved = self._integer("add", self._bits(x), (1023 << 52) - root_half)
        m = self._float(self._integer("add", self._integer("and", moved, 2**52 - 1), root_half))
        biased = self._float(self._integer("or", self._integer("lshr", moved, 52), 1075 << 52))
        e = self.arithmetic("sub", biased, 2.0**52 + 1023)
        s = self.arithmetic("div", self.arithmetic("sub", m, 1.0), self.arithmetic("add", m, 1.0))
        series = self._polynomial(self.arithmetic("mul", s, s), _AREA_TANGENT)
        result = self.fma(e, _LN_2[0], self.fma(e, _LN_2[1], self.arithmetic("mul", s, series)))
        outside = self.select(self.compare("oeq", x, 0.0), -math.inf, math.nan)
        return self.select(self.compare("ogt", x, 0.0), result, outside)

    def atan2(self, y: Value, x: Value) -> str:
        across, up = self.call("fabs", x), self.call("fabs", y)
        steep = self.compare("ogt", up, across)
        small, large = self.select(steep, across, up), self.select(steep, up, across)
        wide = self.compare("ogt", small, self.arithmetic("mul", large, math.tan(math.pi / 8)))
        above = self.select(wide, self.arithmetic("sub", small, large), small)
        below = self.select(wide, self.arithmetic("add", small, large), large)
        t = self.arithmetic("div", above, self.select(self.compare("oeq", below, 0.0), 1.0, below))
        series = self._polynomial(self.arithmetic("mul", t, t), _ARC_TANGENT)
        angle = self.fma(t, series, self.select(wide, math.pi / 4, 0.0))
        angle = self.select(steep, self.arithmetic("sub", math.pi / 2, angle), angle)
        angle = self.select(
            self.compare("olt", x, 0.0), self.arithmetic("sub", math.pi, angle), angle
        )
        return self.select(self.compare("olt", y, 0.0), self.negative(angle), angle)
