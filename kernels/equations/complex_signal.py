"""Complex arithmetic on pairs of traced signals."""

from __future__ import annotations

from typing import Any

from .graph import Real, atan2, cos, maximum, sin, sqrt, where


class Complex:
    """real + j imag. Mixes with Python's complex numbers, real numbers and signals."""

    __slots__ = ("imag", "real")
    __array_ufunc__ = None

    def __init__(self, real: Real, imag: Real = 0.0) -> None:
        self.real, self.imag = real, imag

    @staticmethod
    def of(value: Any) -> Complex:
        if isinstance(value, Complex):
            return value
        return Complex(value.real, value.imag) if isinstance(value, complex) else Complex(value)

    @staticmethod
    def polar(magnitude: Real, angle: Real) -> Complex:
        return Complex(magnitude * cos(angle), magnitude * sin(angle))

    @staticmethod
    def where(condition: Real, if_true: Any, if_false: Any) -> Complex:
        a, b = Complex.of(if_true), Complex.of(if_false)
        return Complex(where(condition, a.real, b.real), where(condition, a.imag, b.imag))

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def squared(self) -> Real:
        """The squared magnitude."""
        return self.real * self.real + self.imag * self.imag

    def angle(self) -> Real:
        return atan2(self.imag, self.real)

    def __abs__(self) -> Real:
        return sqrt(maximum(self.squared(), 1e-200))  # the floor keeps the slope finite at zero

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __add__(self, other: Any) -> Complex:
        other = Complex.of(other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> Complex:
        other = Complex.of(other)
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> Complex:
        other = Complex.of(other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def __truediv__(self, other: Any) -> Complex:
        if isinstance(other, Complex | complex):
            other = Complex.of(other)
            return self * other.conjugate() * (1 / other.squared())
        return self * (1 / other)

    def __rsub__(self, other: Any) -> Complex:
        return Complex.of(other) - self

    def __rtruediv__(self, other: Any) -> Complex:
        return Complex.of(other) / self

    __radd__, __rmul__ = __add__, __mul__


J = Complex(0.0, 1.0)
