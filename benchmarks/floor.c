/* The floor for one-pass Burg at 64 x 256: the multiply-adds of 17 lagged products, on samples that
   are already in vectors and in the first-level cache. Prints the microseconds of each repeat. */
#define _POSIX_C_SOURCE 199309L

#include <stdio.h>
#include <time.h>

#include "shim/vec.h"

enum { CHANNELS = 64, SAMPLES = 256, LAGS = 17, AT_ONCE = 9, REPEATS = 2000 };

vec signal[LAGS + SAMPLES], products[LAGS]; /* not static, so that the work cannot be dropped */

static inline void sum_lags(int first, int count) {
    vec sums[AT_ONCE];
    for (int lag = 0; lag < count; lag++) sums[lag] = products[first + lag];
    for (int t = LAGS; t < LAGS + SAMPLES; t++)
        for (int lag = 0; lag < count; lag++)
            sums[lag] = vec_fma(signal[t], signal[t - first - lag], sums[lag]);
    for (int lag = 0; lag < count; lag++) products[first + lag] = sums[lag];
}

static double microseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

int main(void) {
    for (int t = 0; t < LAGS + SAMPLES; t++) signal[t] = vec_splat(t % 7 - 3);
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        double before = microseconds();
        for (int channel = 0; channel < CHANNELS; channel += VEC_LANES) {
            sum_lags(0, AT_ONCE);
            sum_lags(AT_ONCE, LAGS - AT_ONCE);
        }
        printf("%.3f\n", microseconds() - before);
    }
    return 0;
}
