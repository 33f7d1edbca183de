/* Read before each unit that MinGW compiles. Its own versions of these functions run on the x87
   unit, whose precision each thread of a host can set, so a result would depend on the thread.
   Those of the Universal C Runtime do not, but its import library offers only pointers to them. */
#include <math.h>

extern double (*__imp_cos)(double), (*__imp_exp)(double), (*__imp_log)(double);
extern double (*__imp_log2)(double), (*__imp_pow)(double, double), (*__imp_sin)(double);

#define cos(x) __imp_cos(x)
#define exp(x) __imp_exp(x)
#define log(x) __imp_log(x)
#define log2(x) __imp_log2(x)
#define pow(x, y) __imp_pow(x, y)
#define sin(x) __imp_sin(x)
