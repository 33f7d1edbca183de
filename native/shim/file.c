/* A unit of its own, because the macros of windows.h clash with names in the engine. */
#ifndef _WIN32
#define _POSIX_C_SOURCE 200809L
#endif

#include "file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#ifdef _WIN32

#include <io.h>
#include <windows.h>

/* Windows cannot replace a file that a virus scanner, an indexer or a viewer has open. Most let go
   within milliseconds, so we try for about a second, as bcimod/common/files.py does. */
enum { REPLACE_RETRIES = 50, REPLACE_PAUSE_MS = 20 };

static wchar_t *widen(const char *path) {
    int size = MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, path, -1, NULL, 0);
    wchar_t *wide = size ? malloc(size * sizeof *wide) : NULL;
    if (wide) MultiByteToWideChar(CP_UTF8, 0, path, -1, wide, size);
    else errno = size ? ENOMEM : EILSEQ;
    return wide;
}

static char *narrow(const wchar_t *wide) {
    int size = WideCharToMultiByte(CP_UTF8, 0, wide, -1, NULL, 0, NULL, NULL);
    char *path = size ? malloc(size) : NULL;
    if (path) WideCharToMultiByte(CP_UTF8, 0, wide, -1, path, size, NULL, NULL);
    return path;
}

static int has_attribute(const char *path, DWORD attribute) {
    wchar_t *wide = widen(path);
    DWORD attributes = wide ? GetFileAttributesW(wide) : INVALID_FILE_ATTRIBUTES;
    free(wide);
    return attributes != INVALID_FILE_ATTRIBUTES && (attributes & attribute);
}

static char *final_path(const char *path) {
    wchar_t *wide = widen(path);
    if (!wide) return NULL;
    HANDLE file = CreateFileW(wide, 0, 0, NULL, OPEN_EXISTING, 0, NULL); /* no access is needed */
    free(wide);
    if (file == INVALID_HANDLE_VALUE) return NULL;
    DWORD size = GetFinalPathNameByHandleW(file, NULL, 0, 0) + 1;
    wide = malloc(size * sizeof *wide);
    DWORD length = wide ? GetFinalPathNameByHandleW(file, wide, size, 0) : 0;
    char *found = length && length < size ? narrow(wide) : NULL;
    free(wide);
    CloseHandle(file);
    return found;
}

char *bcm_follow_links(const char *path) {
    char *found = has_attribute(path, FILE_ATTRIBUTE_REPARSE_POINT) ? final_path(path) : NULL;
    return found ? found : _strdup(path);
}

static FILE *open_file(const char *path, int create) {
    int mode = _O_BINARY | _O_NOINHERIT | (create ? _O_WRONLY | _O_CREAT | _O_EXCL : _O_RDONLY);
    wchar_t *wide = widen(path);
    int descriptor = wide ? _wopen(wide, mode, _S_IREAD | _S_IWRITE) : -1;
    FILE *file = descriptor < 0 ? NULL : _fdopen(descriptor, create ? "wb" : "rb");
    if (descriptor >= 0 && !file) _close(descriptor);
    free(wide);
    return file;
}

FILE *bcm_open(const char *path) { return open_file(path, 0); }

FILE *bcm_create(const char *path, const char *target) {
    if (has_attribute(target, FILE_ATTRIBUTE_DIRECTORY)) {
        errno = EISDIR;
        return NULL;
    }
    return open_file(path, 1); /* it takes its folder's permissions */
}

int bcm_sync(FILE *file) { return fflush(file) == 0 && _commit(_fileno(file)) == 0; }

static int move_when_free(const wchar_t *from, const wchar_t *to) {
    for (int retries = 0;; retries++) {
        if (MoveFileExW(from, to, MOVEFILE_REPLACE_EXISTING | MOVEFILE_WRITE_THROUGH)) return 1;
        DWORD cause = GetLastError();
        int in_use = cause == ERROR_ACCESS_DENIED || cause == ERROR_SHARING_VIOLATION ||
                     cause == ERROR_LOCK_VIOLATION;
        if (!in_use || retries == REPLACE_RETRIES) {
            errno = in_use ? EACCES : EIO; /* a read-only file looks like one that is in use */
            return 0;
        }
        Sleep(REPLACE_PAUSE_MS);
    }
}

int bcm_replace(const char *source, const char *target) {
    wchar_t *from = widen(source), *to = widen(target);
    int moved = from && to && move_when_free(from, to);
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

enum { MAX_LINKS = 40, MAX_LINK_BYTES = 4096 }; /* Linux's limits */

FILE *bcm_open(const char *path) { return fopen(path, "rb"); }

/* realpath would not do, since the last link may lead to a file that is yet to be made. */
char *bcm_follow_links(const char *path) {
    char link[MAX_LINK_BYTES], *current = strdup(path);
    for (int links = 0; current && links <= MAX_LINKS; links++) {
        ssize_t length = readlink(current, link, sizeof link - 1);
        if (length < 0) return current;
        link[length] = '\0';
        /* A relative link starts from the folder that holds it. */
        const char *slash = link[0] == '/' ? NULL : strrchr(current, '/');
        size_t folder = slash ? (size_t)(slash + 1 - current) : 0;
        char *next = realloc(current, folder + (size_t)length + 1);
        if (next) strcpy(next + folder, link);
        else free(current);
        current = next;
    }
    int cause = current ? ELOOP : ENOMEM;
    free(current);
    errno = cause;
    return NULL;
}

/* Copies what is allowed: only root may set the owner, and some drives store none of these. */
static int copy_permissions(const struct stat *old, int descriptor) {
    int group = fchown(descriptor, (uid_t)-1, old->st_gid);
    int owner = fchown(descriptor, old->st_uid, (gid_t)-1);
    return fchmod(descriptor, old->st_mode & 0777) == 0 && group == 0 && owner == 0;
}

FILE *bcm_create(const char *path, const char *target) {
    struct stat old;
    int exists = stat(target, &old) == 0;
    if (exists && !S_ISREG(old.st_mode)) {
        errno = S_ISDIR(old.st_mode) ? EISDIR : EINVAL;
        return NULL;
    }
    int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, exists ? 0600 : 0666);
    if (descriptor < 0) return NULL;
    if (exists) copy_permissions(&old, descriptor);
    FILE *file = fdopen(descriptor, "wb");
    if (!file) {
        close(descriptor);
        remove(path);
        errno = ENOMEM;
    }
    return file;
}

int bcm_sync(FILE *file) { return fflush(file) == 0 && fsync(fileno(file)) == 0; }
int bcm_replace(const char *source, const char *target) { return rename(source, target) == 0; }
void bcm_remove(const char *path) { remove(path); }

#endif
