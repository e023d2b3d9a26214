"""The larger and the smaller of two floats, as single instructions for compiled code.

Numba turns `a[i] = max(a[i], b)` into a masked store, which is several times slower on AMD's AVX2 processors.
"""

from typing import Any

from llvmlite.ir import FunctionType
from numba import float64
from numba.extending import intrinsic


def _instruction(name: str) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        double = values[0].type
        function = builder.module.declare_intrinsic(name, [double], FunctionType(double, [double, double]))
        return builder.call(function, values, fastmath=("nnan", "nsz"))

    return intrinsic(lambda _context, a, b: (float64(float64, float64), emit))


larger, smaller = _instruction("llvm.maxnum"), _instruction("llvm.minnum")
