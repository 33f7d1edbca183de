/* One vector of doubles, for the instruction set that this unit is compiled for.
   vec.pxd says what each operation does. Loads and stores need no alignment. */
#ifndef BCIMOD_VEC_H
#define BCIMOD_VEC_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(BCIMOD_AVX512)

#include <immintrin.h>
#define VEC_LANES 8
#define VEC_REGISTERS 32
typedef __m512d vec;
#define VEC_FIRST(n) ((__mmask8)((1u << (n)) - 1))
#define vec_splat _mm512_set1_pd
#define vec_load _mm512_loadu_pd
#define vec_store _mm512_storeu_pd
#define vec_load_floats(p) _mm512_cvtps_pd(_mm256_loadu_ps(p))
#define vec_load_first(p, n) _mm512_maskz_loadu_pd(VEC_FIRST(n), p)
#define vec_store_first(p, v, n) _mm512_mask_storeu_pd(p, VEC_FIRST(n), v)
#define vec_add _mm512_add_pd
#define vec_sub _mm512_sub_pd
#define vec_mul _mm512_mul_pd
#define vec_div _mm512_div_pd
#define vec_sqrt _mm512_sqrt_pd
#define vec_rough_div(a, b) vec_mul(a, _mm512_rcp14_pd(b))
#define vec_rough_sqrt(a) vec_mul(a, _mm512_rsqrt14_pd(a))
#define vec_max _mm512_max_pd
#define vec_min _mm512_min_pd
#define vec_fma _mm512_fmadd_pd
#define vec_fnma _mm512_fnmadd_pd
#define vec_total _mm512_reduce_add_pd
#define vec_if_le(a, b, x, y) _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LE_OQ), y, x)
#define vec_all_le(a, b) (_mm512_cmp_pd_mask(a, b, _CMP_LE_OQ) == 0xFF)
#define vec_exponent _mm512_getexp_pd
#define vec_mantissa(a) _mm512_getmant_pd(a, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_src)

static inline void vec_transpose(vec *r) {
    vec t[8], u[8];
    for (int i = 0; i < 8; i += 2) {
        t[i] = _mm512_unpacklo_pd(r[i], r[i + 1]);
        t[i + 1] = _mm512_unpackhi_pd(r[i], r[i + 1]);
    }
    for (int i = 0; i < 8; i += 4)
        for (int j = i; j < i + 2; j++) {
            u[j] = _mm512_shuffle_f64x2(t[j], t[j + 2], 0x88);
            u[j + 2] = _mm512_shuffle_f64x2(t[j], t[j + 2], 0xDD);
        }
    for (int i = 0; i < 4; i++) {
        r[i] = _mm512_shuffle_f64x2(u[i], u[i + 4], 0x88);
        r[i + 4] = _mm512_shuffle_f64x2(u[i], u[i + 4], 0xDD);
    }
}

#elif defined(BCIMOD_AVX2)

#include <immintrin.h>
#define VEC_LANES 4
#define VEC_REGISTERS 16
typedef __m256d vec;
#define VEC_FIRST(n) _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_set_epi64x(3, 2, 1, 0))
#define vec_splat _mm256_set1_pd
#define vec_load _mm256_loadu_pd
#define vec_store _mm256_storeu_pd
#define vec_load_floats(p) _mm256_cvtps_pd(_mm_loadu_ps(p))
#define vec_load_first(p, n) _mm256_maskload_pd(p, VEC_FIRST(n))
#define vec_store_first(p, v, n) _mm256_maskstore_pd(p, VEC_FIRST(n), v)
#define vec_add _mm256_add_pd
#define vec_sub _mm256_sub_pd
#define vec_mul _mm256_mul_pd
#define vec_div _mm256_div_pd
#define vec_sqrt _mm256_sqrt_pd
#define vec_max _mm256_max_pd
#define vec_min _mm256_min_pd
#define vec_fma _mm256_fmadd_pd
#define vec_fnma _mm256_fnmadd_pd
#define vec_if_le(a, b, x, y) _mm256_blendv_pd(y, x, _mm256_cmp_pd(a, b, _CMP_LE_OQ))
#define vec_all_le(a, b) (_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LE_OQ)) == 0xF)

static inline double vec_total(vec a) {
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}

static inline vec vec_exponent(vec a) {
    const double two_52 = 4503599627370496.0; /* its low bits count in ones */
    vec biased = _mm256_castsi256_pd(_mm256_srli_epi64(_mm256_castpd_si256(a), 52));
    return vec_sub(_mm256_or_pd(biased, vec_splat(two_52)), vec_splat(two_52 + 1023));
}

static inline vec vec_mantissa(vec a) {
    vec fraction = _mm256_castsi256_pd(_mm256_set1_epi64x(INT64_C(0xFFFFFFFFFFFFF)));
    return _mm256_or_pd(_mm256_and_pd(a, fraction), vec_splat(1.0));
}

static inline void vec_transpose(vec *r) {
    vec a = _mm256_unpacklo_pd(r[0], r[1]), b = _mm256_unpackhi_pd(r[0], r[1]);
    vec c = _mm256_unpacklo_pd(r[2], r[3]), d = _mm256_unpackhi_pd(r[2], r[3]);
    r[0] = _mm256_permute2f128_pd(a, c, 0x20);
    r[1] = _mm256_permute2f128_pd(b, d, 0x20);
    r[2] = _mm256_permute2f128_pd(a, c, 0x31);
    r[3] = _mm256_permute2f128_pd(b, d, 0x31);
}

#else /* C99 alone: pairs, which compilers map to SSE2 or NEON */

#define VEC_LANES 2
#define VEC_REGISTERS 16
typedef struct { double lane[2]; } vec;
#define VEC_EACH(signature, value) \
    static inline vec signature { vec r; for (int i = 0; i < 2; i++) r.lane[i] = value; return r; }
VEC_EACH(vec_splat(double x), x)
VEC_EACH(vec_load(const double *p), p[i])
VEC_EACH(vec_load_floats(const float *p), p[i])
VEC_EACH(vec_load_first(const double *p, int64_t n), i < n ? p[i] : 0.0)
VEC_EACH(vec_add(vec a, vec b), a.lane[i] + b.lane[i])
VEC_EACH(vec_sub(vec a, vec b), a.lane[i] - b.lane[i])
VEC_EACH(vec_mul(vec a, vec b), a.lane[i] * b.lane[i])
VEC_EACH(vec_div(vec a, vec b), a.lane[i] / b.lane[i])
VEC_EACH(vec_sqrt(vec a), sqrt(a.lane[i]))
VEC_EACH(vec_max(vec a, vec b), a.lane[i] > b.lane[i] ? a.lane[i] : b.lane[i])
VEC_EACH(vec_min(vec a, vec b), a.lane[i] < b.lane[i] ? a.lane[i] : b.lane[i])
VEC_EACH(vec_fma(vec a, vec b, vec c), c.lane[i] + a.lane[i] * b.lane[i])
VEC_EACH(vec_fnma(vec a, vec b, vec c), c.lane[i] - a.lane[i] * b.lane[i])
VEC_EACH(vec_if_le(vec a, vec b, vec x, vec y), a.lane[i] <= b.lane[i] ? x.lane[i] : y.lane[i])

static inline uint64_t vec_bits(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
static inline double vec_from_bits(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }
VEC_EACH(vec_exponent(vec a), (int32_t)(vec_bits(a.lane[i]) >> 52) - 1023)
VEC_EACH(vec_mantissa(vec a), vec_from_bits(vec_bits(a.lane[i]) << 12 >> 12 | vec_bits(1.0)))

static inline void vec_store(double *p, vec a) { p[0] = a.lane[0]; p[1] = a.lane[1]; }
static inline void vec_store_first(double *p, vec a, int64_t n) {
    if (n > 0) p[0] = a.lane[0];
    if (n > 1) p[1] = a.lane[1];
}
static inline double vec_total(vec a) { return a.lane[0] + a.lane[1]; }
static inline int vec_all_le(vec a, vec b) {
    return a.lane[0] <= b.lane[0] && a.lane[1] <= b.lane[1];
}
static inline void vec_transpose(vec *r) {
    double corner = r[0].lane[1];
    r[0].lane[1] = r[1].lane[0];
    r[1].lane[0] = corner;
}

#endif

#ifndef vec_rough_div
#define vec_rough_div vec_div
#define vec_rough_sqrt vec_sqrt
#endif

#endif
