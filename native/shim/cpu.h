/* Which instruction sets the processor and the operating system both support. */
#ifndef BCIMOD_CPU_H
#define BCIMOD_CPU_H

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "bcimod uses its little-endian model files in place"
#endif

#if !defined(BCIMOD_X86)
#define cpu_has_avx2() 0
#define cpu_has_avx512() 0
#elif defined(_MSC_VER)
__declspec(dllimport) int __stdcall IsProcessorFeaturePresent(unsigned long feature);
#define cpu_has_avx2() IsProcessorFeaturePresent(40)   /* PF_AVX2_INSTRUCTIONS_AVAILABLE */
#define cpu_has_avx512() IsProcessorFeaturePresent(41) /* PF_AVX512F_INSTRUCTIONS_AVAILABLE */
#else
#define cpu_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define cpu_has_avx512() __builtin_cpu_supports("avx512f")
#endif

/* Each fills a table of kernels: see native/kernels/paths. */
void bcm_use_portable(void *table);
void bcm_use_avx2(void *table);
void bcm_use_avx512(void *table);

#endif
