from .._support.checks import Array

order: int

def zero_phase(sections: Array, signal: Array, /) -> Array: ...
