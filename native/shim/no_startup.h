/* Read before each Cython unit that must work without Python. A function that is first declared
   static stays static, so the compiler drops the module's start-up code, and with it every
   mention of the interpreter. setup.py defines BCIMOD_STARTUP as that function's name. */
#define CYTHON_NO_PYINIT_EXPORT
/* With two phases, the module's definition points at the second, and MSVC's linker keeps both. */
#define CYTHON_PEP489_MULTI_PHASE_INIT 0
struct _object;
static struct _object *BCIMOD_STARTUP(void);
