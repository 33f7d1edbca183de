"""Limits that keep floating-point arithmetic finite.

A real-valued constant is declared as below, with its value in place of its C name, so that Cython
writes the literal wherever it is used. An ordinary `cdef double X = 0.5` would be set when Python
imports the module, and would stay zero in libbcimod. Integers are enums.
"""

cdef extern from *:
    # The floor under a divisor, a root or a logarithm. Its reciprocal, HUGE, is still finite.
    const double TINY "1e-300"
    const double HUGE "1e300"
    # The range allowed for a variance, which leaves room to multiply and to sum it.
    const double MIN_VARIANCE "1e-200"
    const double MAX_VARIANCE "1e200"
    # The range of a value whose square lies in that range.
    const double MIN_AMPLITUDE "1e-100"
    const double MAX_AMPLITUDE "1e100"
