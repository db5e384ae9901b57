/* Stores what a block has off the diagonals, as gathers and a tail. */
#pragma once
#include "csr.h"
#include "packed.h"

enum { MAX_SLICE = 16, MAX_BLOCK = 64 };
/* Ends each row in the list of a block's entries. */
#define END UINT32_MAX

SPECIALISED void put(void *array, int64_t k, double value, int single)
{
    single ? (((float *)array)[k] = (float)value) : (((double *)array)[k] = value);
}

static inline int has_room(Packed *s, const Counts *end, int piece, int64_t more)
{
    const int64_t needed = end->of[piece] + more;
    if (needed > s->room.of[piece]) return 0;
    if (needed > s->used.of[piece]) s->used.of[piece] = (uint32_t)needed;
    return 1;
}

/* The rows by falling length. Each row's place in that order goes to `place`. */
SPECIALISED void sort_rows(const int16_t length[], uint8_t order[], uint8_t place[], const int block)
{
    int16_t key[MAX_BLOCK];
    for (int l = 0; l < block; l++) key[l] = (int16_t)(length[l] * MAX_BLOCK + MAX_BLOCK - 1 - l);
    for (int l = 0; l < block; l++) {
        int16_t longer = 0;
        for (int m = 0; m < block; m++) longer += key[m] > key[l];
        order[longer] = (uint8_t)l, place[l] = (uint8_t)longer;
    }
}

/* A slice gets the terms that over a quarter of its rows have an entry for, and the tail gets the rest.
 * Fails if the arrays are too short. */
SPECIALISED int as_gathers(const Csr *a, const Packing *job, Packed *s, const uint32_t head[], int64_t first,
                           Counts start[], const int slice)
{
    const uint32_t *column = job->column, low = first > -INT16_MIN ? (uint32_t)(first + INT16_MIN) : 0;
    const int64_t high = first + INT16_MAX < a->columns ? first + INT16_MAX + 1 : a->columns;
    const uint32_t near = high > low ? (uint32_t)(high - low) : 0; /* so many columns from `low` on have 16 bits */
    const int16_t padding = (int16_t)(first < a->columns ? 0 : a->columns - 1 - first);
    int16_t length[MAX_BLOCK];
    uint8_t order[MAX_BLOCK];
    for (int l = 0; l < 4 * slice; l++) {
        uint32_t count = 0;
        for (uint32_t k = head[l]; k < head[l + 1]; k++) count += column[k] - low < near;
        length[l] = (int16_t)(count < INT16_MAX / MAX_BLOCK ? count : INT16_MAX / MAX_BLOCK);
    }
    sort_rows(length, order, s->place + first, 4 * slice);
    for (const uint8_t *row = order; row < order + 4 * slice; row += slice, start++) {
        const int64_t width = length[row[slice / 4]], begin = (int64_t)start->of[GATHERS] * slice;
        uint32_t tail = start->of[TAIL], left = 0;
        for (int l = 0; l < slice; l++)
            left += head[row[l] + 1] - head[row[l]] - 1 - (length[row[l]] < width ? length[row[l]] : width);
        if (!has_room(s, start, GATHERS, width) || !has_room(s, start, TAIL, left)) return 0;
        for (int l = 0; l < slice; l++) {
            int64_t next = begin + l;
            for (uint32_t k = head[row[l]]; column[k] != END; k++)
                if (next < begin + width * slice && column[k] - low < near) {
                    s->gather_column[next] = (int16_t)(column[k] - first);
                    put(s->gather_value, next, job->value[k], slice == 16), next += slice;
                } else {
                    s->tail_column[tail] = column[k] * MAX_SLICE + l;
                    put(s->tail_value, tail++, job->value[k], slice == 16);
                }
            for (; next < begin + width * slice; next += slice)
                s->gather_column[next] = padding, put(s->gather_value, next, 0, slice == 16);
        }
        start[1] = start[0], start[1].of[GATHERS] += width, start[1].of[TAIL] = tail;
    }
    return 1;
}

/* Stores a staged block. Returns 0 if the arrays are too short. */
static int store(const Csr *a, const Packing *job, Packed *s, const uint32_t head[], int64_t first, Counts *end)
{
    Counts *start = s->start + first / (job->single ? 16 : 8);
    start[0] = *end;
    if (!(job->single ? as_gathers(a, job, s, head, first, start, 16) : as_gathers(a, job, s, head, first, start, 8)))
        return 0;
    *end = start[4];
    return 1;
}
