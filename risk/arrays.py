"""Names for array types."""

from typing import Any

from numpy.typing import NDArray

# The names tell the reader the element type. NumPy's stubs lose it in most arithmetic, so it is not enforced.
Bools = NDArray[Any]
Floats = NDArray[Any]
Ints = NDArray[Any]
