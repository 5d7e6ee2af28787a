"""A Python function that compiled code calls as it would a kernel: for work that is rare."""

import ctypes
from collections.abc import Callable

import numpy as np

_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
Call = tuple[int, np.ndarray]  # the address of a kernel, and its code


def run_calls(calls: list[Call], x: np.ndarray) -> None:
    """Run kernels on a block, from Python."""
    for address, code in calls:
        _KERNEL(address)(x.ctypes.data, code.ctypes.data)


class PythonKernels:
    """Keeps the functions alive, and what they raise, which cannot pass through compiled code."""

    def __init__(self, shape: tuple[int, int], on_error: Callable[[np.ndarray], object]) -> None:
        """`shape` is that of a block. `on_error` is given the block, and should end the run."""
        self._shape, self._on_error = shape, on_error
        self._kernels: list[object] = []
        self._errors: list[BaseException] = []

    def call(self, function: Callable[[np.ndarray], object]) -> Call:
        shape, errors, on_error = self._shape, self._errors, self._on_error
        block = ctypes.c_double * (shape[0] * shape[1])

        def kernel(address: int, _: int) -> None:
            x = np.frombuffer(memoryview(block.from_address(address))).reshape(shape)
            try:
                with np.errstate(all="ignore"):
                    function(x)
            except BaseException as error:
                errors.append(error)
                on_error(x)

        self._kernels.append(pointer := _KERNEL(kernel))
        return ctypes.cast(pointer, ctypes.c_void_p).value or 0, np.zeros(1, np.int32)

    def raise_any(self) -> None:
        if self._errors:
            raise self._errors[0]
