/* Read before each Cython unit that must work without Python. A function that is first declared
   static stays static, so the compiler drops the module's start-up code, and with it every
   mention of the interpreter. setup.py defines BCIMOD_STARTUP as that function's name. */
#define CYTHON_NO_PYINIT_EXPORT
struct _object;
static struct _object *BCIMOD_STARTUP(void);
