"""Explicit vectors. Only the kernels use them: they are compiled once per instruction set."""

from libc.stdint cimport int64_t


cdef extern from "shim/vec.h" nogil:
    ctypedef struct vec:
        pass

    enum:
        LANES "VEC_LANES"
        REGISTERS "VEC_REGISTERS"  # how many vectors the processor holds at once

    vec splat "vec_splat" (double x)
    vec load "vec_load" (const double* p)
    vec load_floats "vec_load_floats" (const float* p)
    vec load_first "vec_load_first" (const double* p, int64_t n)  # the other lanes are zero
    void store "vec_store" (double* p, vec a)
    void store_first "vec_store_first" (double* p, vec a, int64_t n)

    vec add "vec_add" (vec a, vec b)
    vec sub "vec_sub" (vec a, vec b)
    vec mul "vec_mul" (vec a, vec b)
    vec div "vec_div" (vec a, vec b)
    vec root "vec_sqrt" (vec a)
    vec larger "vec_max" (vec a, vec b)  # b where either is NaN
    vec smaller "vec_min" (vec a, vec b)  # b where either is NaN
    vec fma "vec_fma" (vec a, vec b, vec c)  # c + a b
    vec fnma "vec_fnma" (vec a, vec b, vec c)  # c - a b
    vec if_le "vec_if_le" (vec a, vec b, vec x, vec y)  # x where a <= b, else y
    bint all_le "vec_all_le" (vec a, vec b)
    double total "vec_total" (vec a)

    # Right to at least four digits, for a positive root, and faster on some processors.
    vec rough_div "vec_rough_div" (vec a, vec b)
    vec rough_root "vec_rough_sqrt" (vec a)

    # For a positive, normal a: a = mantissa * 2 ** exponent, with the mantissa in [1, 2).
    vec exponent "vec_exponent" (vec a)
    vec mantissa "vec_mantissa" (vec a)

    void transpose "vec_transpose" (vec* rows)  # LANES vectors, in place


cdef inline vec load_upto(const double* p, int64_t left) noexcept nogil:
    """Load from an array that has only `left` values from `p` on."""
    if left >= LANES:
        return load(p)
    return load_first(p, left)


cdef inline void store_upto(double* p, vec a, int64_t left) noexcept nogil:
    if left >= LANES:
        store(p, a)
    else:
        store_first(p, a, left)
