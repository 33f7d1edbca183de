/* Stands in for an amplifier: a recording in memory, read from the text that export.py writes.

   That is a line "rate channels samples events", a line with each channel's name, a line
   "sample name" for each event, and then the values, sample after sample. */
#ifndef RECORDING_H
#define RECORDING_H

#include <bcimod.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    double sfreq;
    int64_t channels, samples, event_count;
    const char **names;
    double *data;         /* interleaved */
    bcimod_event *events; /* with offsets from the first sample */
    bcimod_event *in_block;
    char *text; /* the file, into which the names point */
} recording;

static inline void recording_require(int condition, const char *path) {
    if (!condition) {
        fprintf(stderr, "cannot read %s as a recording from export.py\n", path);
        exit(2);
    }
}

static inline char *recording_line(char **rest, const char *path) {
    char *line = *rest, *end = strchr(line, '\n');
    recording_require(end != NULL, path);
    *end = '\0';
    if (end > line && end[-1] == '\r') end[-1] = '\0'; /* as a Windows editor leaves it */
    *rest = end + 1;
    return line;
}

static inline recording recording_read(const char *path) {
    recording r;
    FILE *file = fopen(path, "rb");
    recording_require(file && fseek(file, 0, SEEK_END) == 0 && ftell(file) > 0, path);
    int64_t size = ftell(file);
    rewind(file);
    char *rest = r.text = (char *)calloc((size_t)size + 1, 1);
    recording_require(rest && fread(rest, (size_t)size, 1, file) == 1, path);
    fclose(file);

    int found = sscanf(recording_line(&rest, path), "%lf %" SCNd64 " %" SCNd64 " %" SCNd64,
                       &r.sfreq, &r.channels, &r.samples, &r.event_count);
    recording_require(found == 4 && r.channels > 0 && r.samples > 0 && r.event_count >= 0, path);
    recording_require(r.samples <= size / r.channels && r.event_count <= size, path);
    r.names = (const char **)calloc((size_t)r.channels, sizeof *r.names);
    r.data = (double *)calloc((size_t)(r.channels * r.samples), sizeof *r.data);
    r.events = (bcimod_event *)calloc((size_t)r.event_count + 1, 2 * sizeof *r.events);
    recording_require(r.names && r.data && r.events, path);
    r.in_block = r.events + r.event_count;

    for (int64_t c = 0; c < r.channels; c++) r.names[c] = recording_line(&rest, path);
    for (int64_t e = 0; e < r.event_count; e++) {
        char *gap;
        r.events[e].offset = strtoll(recording_line(&rest, path), &gap, 10);
        recording_require(*gap == ' ', path);
        r.events[e].name = gap + 1;
    }
    for (int64_t i = 0; i < r.channels * r.samples; i++) {
        const char *value = rest;
        r.data[i] = strtod(value, &rest);
        recording_require(rest != value, path);
    }
    return r;
}

/* Up to `samples` from `start` on, with their events. Valid until the next call. */
static inline bcimod_block recording_block(recording *r, int64_t start, int64_t samples) {
    bcimod_block block;
    block.data = r->data + start * r->channels;
    block.type = BCIMOD_DOUBLE;
    block.layout = BCIMOD_INTERLEAVED;
    block.channels = r->channels;
    block.samples = samples < r->samples - start ? samples : r->samples - start;
    block.stride = 0;
    block.events = r->in_block;
    block.event_count = 0;
    for (int64_t e = 0; e < r->event_count; e++) {
        if (start <= r->events[e].offset && r->events[e].offset < start + block.samples) {
            r->in_block[block.event_count] = r->events[e];
            r->in_block[block.event_count++].offset -= start;
        }
    }
    return block;
}

static inline void recording_free(recording *r) {
    free((void *)r->names);
    free(r->data);
    free(r->events);
    free(r->text);
}

#endif
