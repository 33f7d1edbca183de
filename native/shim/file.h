/* What C99 lacks for saving a file safely. Paths are UTF-8, and a failure sets errno. */
#ifndef BCIMOD_FILE_H
#define BCIMOD_FILE_H

#include <stdio.h>

/* To read; or with `create`, to write a file that must not exist yet. */
FILE *bcm_open(const char *path, int create);
/* These two return whether they worked. */
int bcm_sync(FILE *file);
int bcm_replace(const char *source, const char *target);
void bcm_remove(const char *path);

#endif
