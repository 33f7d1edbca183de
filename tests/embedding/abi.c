/* Compiles only if the numbers that built programs rely on are as they were released. */
#include <bcimod.h>

#define PIN(condition) extern char pinned[(condition) ? 1 : -1]
/* Offsets and sizes are those of 64-bit systems. */
#define AT(type, field, offset) PIN(sizeof(void *) != 8 || offsetof(type, field) == (offset))
#define SIZE(type, size) PIN(sizeof(void *) != 8 || sizeof(type) == (size))

PIN(BCIMOD_OK == 0 && BCIMOD_ERROR_NULL == 1 && BCIMOD_ERROR_SIZE == 2 && BCIMOD_ERROR_VALUE == 3);
PIN(BCIMOD_ERROR_MEMORY == 4 && BCIMOD_ERROR_FILE == 5 && BCIMOD_ERROR_NOT_A_MODEL == 6);
PIN(BCIMOD_ERROR_TRUNCATED == 7 && BCIMOD_ERROR_CHECKSUM == 8 && BCIMOD_ERROR_VERSION == 9);
PIN(BCIMOD_ERROR_MALFORMED == 10 && BCIMOD_ERROR_PYTHON == 11 && BCIMOD_ERROR_ISA == 12);
PIN(BCIMOD_ERROR_CHANNEL == 13 && BCIMOD_ERROR_RATE == 14 && BCIMOD_ERROR_EVENT == 15);
PIN(BCIMOD_ERROR_OVERLAP == 16 && BCIMOD_ERROR_CAPACITY == 17 && BCIMOD_ERROR_TRIAL == 18);
PIN(BCIMOD_ERROR_CLOCK == 19);
PIN(BCIMOD_FLAG_NONFINITE == 1 && BCIMOD_FLAG_FLAT == 2 && BCIMOD_FLAG_ARTIFACT == 4);
PIN(BCIMOD_FLAG_UNITS == 8 && BCIMOD_FLAG_DEGRADED == 16 && BCIMOD_FLAG_LATE == 32);
PIN(BCIMOD_FLOAT == 1 && BCIMOD_DOUBLE == 2);
PIN(BCIMOD_CHANNEL_MAJOR == 16 && BCIMOD_INTERLEAVED == 17);
PIN(BCIMOD_CLOCK_TRIAL == 0 && BCIMOD_CLOCK_SELF_PACED == 1 && BCIMOD_LAST_TRIAL == -1);

/* The order of the fields is pinned by the ctypes structures of library.py. */
SIZE(bcimod_event, 16);
SIZE(bcimod_block, 56);
SIZE(bcimod_decision, 272);
SIZE(bcimod_trial, 288);
SIZE(bcimod_result, 280);
SIZE(bcimod_bins, 40);
SIZE(bcimod_rolling_pca, 56);
AT(bcimod_info, state_size, 128); /* this one may grow */
