/* What C99 lacks for saving a file safely. Paths are UTF-8, and a failure sets errno. */
#ifndef BCIMOD_FILE_H
#define BCIMOD_FILE_H

#include <stdio.h>

FILE *bcm_open(const char *path); /* to read */
/* The path of the file that `path` leads to through any symbolic links. The caller frees it. */
char *bcm_follow_links(const char *path);
/* Opens a new file, which will replace `target`, to write. It takes the owner and permissions of
   `target` where the system allows. This fails if `target` is a folder, a device or a pipe. */
FILE *bcm_create(const char *path, const char *target);
/* These two return whether they worked. */
int bcm_sync(FILE *file);
int bcm_replace(const char *source, const char *target);
void bcm_remove(const char *path);

#endif
