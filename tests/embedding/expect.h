#ifndef EXPECT_H
#define EXPECT_H

#include <bcimod.h>
#include <stdio.h>
#include <stdlib.h>

static inline void expect_at(int holds, const char *condition, const char *file, int line) {
    if (!holds) {
        fprintf(stderr, "%s:%d: expected %s\n", file, line, condition);
        abort();
    }
}

#define EXPECT(condition) expect_at(!!(condition), #condition, __FILE__, __LINE__)
#define WORKS(call) EXPECT((call) == BCIMOD_OK)
#define REFUSED(code, call) EXPECT((call) == BCIMOD_ERROR_##code)

#endif
