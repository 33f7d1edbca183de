/* A unit of its own, because the macros of windows.h clash with names in the engine. */
#ifndef _WIN32
#define _POSIX_C_SOURCE 200809L
#endif

#include "file.h"

#ifdef _WIN32

#include <errno.h>
#include <fcntl.h>
#include <io.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <windows.h>

static wchar_t *widen(const char *path) {
    int size = MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, path, -1, NULL, 0);
    wchar_t *wide = size ? malloc(size * sizeof *wide) : NULL;
    if (wide) MultiByteToWideChar(CP_UTF8, 0, path, -1, wide, size);
    else errno = size ? ENOMEM : EILSEQ;
    return wide;
}

FILE *bcm_open(const char *path, int create) {
    int mode = _O_BINARY | _O_NOINHERIT | (create ? _O_WRONLY | _O_CREAT | _O_EXCL : _O_RDONLY);
    wchar_t *wide = widen(path);
    int descriptor = wide ? _wopen(wide, mode, _S_IREAD | _S_IWRITE) : -1;
    FILE *file = descriptor < 0 ? NULL : _fdopen(descriptor, create ? "wb" : "rb");
    if (descriptor >= 0 && !file) _close(descriptor);
    free(wide);
    return file;
}

int bcm_sync(FILE *file) { return fflush(file) == 0 && _commit(_fileno(file)) == 0; }

int bcm_replace(const char *source, const char *target) {
    wchar_t *from = widen(source), *to = widen(target);
    DWORD how = MOVEFILE_REPLACE_EXISTING | MOVEFILE_WRITE_THROUGH;
    int moved = from && to && MoveFileExW(from, to, how);
    if (from && to && !moved) errno = EACCES; /* a folder, read-only, or open elsewhere */
    free(from);
    free(to);
    return moved;
}

void bcm_remove(const char *path) {
    wchar_t *wide = widen(path);
    if (wide) _wremove(wide);
    free(wide);
}

#else

#include <unistd.h>

FILE *bcm_open(const char *path, int create) { return fopen(path, create ? "wbx" : "rb"); }
int bcm_sync(FILE *file) { return fflush(file) == 0 && fsync(fileno(file)) == 0; }
int bcm_replace(const char *source, const char *target) { return rename(source, target) == 0; }
void bcm_remove(const char *path) { remove(path); }

#endif
