/* All that the pattern of a matrix fixes of its Splitting. */
#include "splitting.h"

#include <stdlib.h>

/* The rows of a level are sorted by length in windows of so many. */
enum { WINDOW = 512 };
/* Longer rows are sorted as if they had this length. */
enum { LONGEST = 255 };

typedef struct {
    uint32_t row, length[2]; /* in L and in U */
} Row;

static inline uint32_t larger(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

/* A row's level is above that of each row of lower index that it shares an entry with. Returns how many there are. */
SPECIALISED int64_t find_levels(const Csr a, const int32_t *stage, uint32_t *level, uint32_t (*length)[2],
                                const int wide)
{
    uint32_t top = 0;
    for (int64_t i = 0; i < a.rows; i++) {
        uint32_t own = level[i], lower = 0, entries = 0;
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            own = larger(own, (level[j] + 1) & -(uint32_t)(j < i));
            lower += stage[j] < stage[i] + (j < i), entries += j != i;
        }
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            level[j] = larger(level[j], (own + 1) & -(uint32_t)(j > i));
        }
        if (a.ghost.start)
            FOR_ENTRIES(k, a.ghost, i) lower += stage[a.rows + at(a.ghost.column, k, wide)] < stage[i], entries++;
        level[i] = own, top = larger(top, own);
        length[i][0] = lower, length[i][1] = entries - lower;
    }
    return (int64_t)top + 1;
}

/* A stable counting sort by the length in one triangle. `falling` reverses the order of the lengths. */
static void sort_by_length(const Row *from, Row *to, int64_t count, int triangle, int falling)
{
    uint32_t next[LONGEST + 1], longest = 0;
#define KEY(r) (from[r].length[triangle] < LONGEST ? from[r].length[triangle] : LONGEST)
    for (int64_t r = 0; r < count; r++) longest = larger(longest, KEY(r));
    memset(next, 0, (longest + 1) * sizeof *next);
    for (int64_t r = 0; r < count; r++) next[KEY(r)]++;
    for (uint32_t n = 0, sum = 0; n <= longest; n++) {
        const uint32_t key = falling ? longest - n : n, here = next[key];
        next[key] = sum, sum += here;
    }
    for (int64_t r = 0; r < count; r++) to[next[KEY(r)]++] = from[r];
#undef KEY
}

/* Gives places to the rows from `first` to `end`, which are of one level. Windows rise and fall in turn, so that a
 * slice across two of them has rows of like lengths too. The slices' lengths gather in `lower` and `upper`. */
static void place_level(const Splitting *s, uint32_t (*length)[2], int64_t first, int64_t end, int *falling)
{
    const int shift = __builtin_ctzll(s->height);
    Row rows[WINDOW], spare[WINDOW];
    for (int64_t slice = first >> shift; first < end && slice <= (end - 1) >> shift; slice++) s->rounds[slice]++;
    for (; first < end; first += WINDOW, *falling ^= 1) {
        const int64_t count = end - first < WINDOW ? end - first : WINDOW;
        for (int64_t r = 0; r < count; r++) {
            const uint32_t i = s->row[first + r];
            rows[r] = (Row){i, {length[i][0], length[i][1]}};
        }
        if (count > s->height) {
            sort_by_length(rows, spare, count, 1, *falling);
            sort_by_length(spare, rows, count, 0, *falling);
        }
        for (int64_t r = 0, p = first; r < count; r++, p++) {
            s->row[p] = rows[r].row, s->place[rows[r].row] = (uint32_t)p;
            s->lower[p >> shift] = larger(s->lower[p >> shift], rows[r].length[0]);
            s->upper[p >> shift] = larger(s->upper[p >> shift], rows[r].length[1]);
        }
    }
}

/* Turns the slices' lengths into their first slots, from `slot` on. Returns the end of the last. */
static int64_t number_slots(const Splitting *s, uint32_t *start, int64_t slot)
{
    for (int64_t slice = 0, slices = s->places / s->height; slice <= slices; slice++) {
        const int64_t terms = start[slice];
        start[slice] = (uint32_t)slot, slot += terms * s->height;
    }
    return slot;
}

/* Sorts the rows by stage and level. next[b] comes as zero, and leaves as the end of bucket b. */
static void sort_by_level(Splitting *s, const int32_t *stage, const uint32_t *level, int64_t levels, uint32_t *next)
{
    int64_t p = 0;
    for (int64_t i = 0; i < s->rows; i++) next[stage[i] * levels + level[i]]++;
    for (int64_t t = 0; t < s->stages; t++) {
        s->stage_start[t] = p;
        for (int64_t b = t * levels; b < (t + 1) * levels; b++) {
            const uint32_t count = next[b];
            next[b] = (uint32_t)p, p += count;
        }
        while (p % s->height) s->row[p++] = NO_ROW;
    }
    s->stage_start[s->stages] = s->places = p;
    for (int64_t i = 0; i < s->rows; i++) s->row[next[stage[i] * levels + level[i]]++] = (uint32_t)i;
}

int64_t skew_order_rows(const Csr *a, const int32_t *stage, int64_t ghosts, Splitting *s)
{
    uint32_t(*length)[2] = malloc((a->rows + 1) * sizeof *length), *level = s->place;
    if (!length) return -1;
    const int64_t levels = a->wide ? find_levels(*a, stage, level, length, 1)
                                   : find_levels(*a, stage, level, length, 0);
    uint32_t *end = calloc(s->stages * levels, sizeof *end);
    if (!end) return free(length), -1;
    sort_by_level(s, stage, level, levels, end);
    int falling = 0;
    for (int64_t t = 0; t < s->stages; t++)
        for (int64_t b = t * levels, first = s->stage_start[t]; b < (t + 1) * levels; first = end[b++])
            place_level(s, length, first, end[b], &falling);
    for (int64_t g = 0; g < ghosts; g++) s->place[s->rows + g] = (uint32_t)(s->places + g);
    free(length), free(end);
    return number_slots(s, s->upper, number_slots(s, s->lower, 0));
}

/* Writes the columns of the row at place p. Returns whether one is in the same slice. */
SPECIALISED int write_columns(const Csr *a, const int32_t *stage, const Splitting *s, uint32_t p, uint32_t lower,
                              uint32_t upper, uint32_t *ghost_slot, const int wide)
{
    const uint32_t height = (uint32_t)s->height, i = s->row[p], first_lower = lower, first_upper = upper;
    const int64_t first = at(a->own.start, i, wide);
    uint32_t diagonal = NO_ROW;
    int chained = 0, shuffled = 0;
    FOR_ENTRIES(k, a->own, i) {
        const uint32_t q = s->place[at(a->own.column, k, wide)];
        if (q == p) {
            diagonal = (uint32_t)(k - first), shuffled |= upper != first_upper;
            continue;
        }
        chained |= (q ^ p) < height;
        if (q < p)
            s->column[lower] = q, lower += height;
        else
            s->column[upper] = q, upper += height;
    }
    s->diagonal[p] = diagonal;
    if (shuffled || diagonal * (uint64_t)height != lower - first_lower) s->shuffled[p / height] = 1;
    if (a->ghost.start)
        FOR_ENTRIES(k, a->ghost, i) {
            const int64_t j = a->rows + at(a->ghost.column, k, wide);
            uint32_t *slot = stage[j] < stage[i] ? &lower : &upper;
            s->column[*slot] = s->place[j], ghost_slot[k] = *slot, *slot += height;
        }
    return chained;
}

SPECIALISED void write_slices(const Csr a, const int32_t *stage, const Splitting s, uint32_t *ghost_slot,
                              const int wide)
{
    for (int64_t slice = 0, first = 0; first < s.places; slice++, first += s.height) {
        int chained = 0;
        for (uint32_t l = 0, p = (uint32_t)first; l < s.height; l++, p++) {
            prefetch_row(&s, &a.own, p, 0, wide);
            for (uint32_t k = s.lower[slice] + l; k < s.lower[slice + 1]; k += s.height) s.column[k] = p;
            for (uint32_t k = s.upper[slice] + l; k < s.upper[slice + 1]; k += s.height) s.column[k] = p;
            if (s.row[p] != NO_ROW)
                chained |= write_columns(&a, stage, &s, p, s.lower[slice] + l, s.upper[slice] + l, ghost_slot, wide);
        }
        if (!chained) s.rounds[slice] = 1;
    }
}

/* Pairs l_pq with u_qp. Each u_qp joins a list for its column, which is complete when row p's turn comes. */
static int pair_slots(const Splitting s)
{
    const int shift = __builtin_ctzll(s.height);
    const uint32_t height = (uint32_t)s.height, origin = s.upper[0], zero = s.upper[s.places >> shift];
    /* Slots count from `origin`, plus 1, so that 0 is none. For each place: the head of its column's list, and its
     * row's slot in the last list that had one. */
    struct { uint32_t head, slot; } *of = calloc(s.places + 1, sizeof *of);
    uint32_t *next = malloc((zero - origin + (size_t)1) * sizeof *next);
    uint32_t *first_row = malloc((((zero - origin) >> shift) + (size_t)1) * sizeof *first_row);
    const int found = of && next && first_row;
    for (uint32_t p = 0; found && p < s.places; p++) {
        const uint32_t slice = p >> shift, l = p & (height - 1);
        for (uint32_t n = of[p].head; n; n = next[n - 1])
            of[first_row[(n - 1) >> shift] + ((n - 1) & (height - 1))].slot = n;
        for (uint32_t k = s.lower[slice] + l; k < s.lower[slice + 1]; k += height) {
            const uint32_t q = s.column[k], n = q < p ? of[q].slot : 0;
            s.partner[k] = zero;
            if (n && s.column[origin + n - 1] == p)
                s.partner[k] = origin + n - 1, s.unpaired[(n - 1) >> shift] &= (uint8_t) ~(1 << (q & (height - 1)));
        }
        for (uint32_t k = s.upper[slice] + l; k < s.upper[slice + 1]; k += height) {
            const uint32_t q = s.column[k], n = k - origin;
            first_row[n >> shift] = p - l;
            if (q != p && q < s.places) next[n] = of[q].head, of[q].head = n + 1, s.unpaired[n >> shift] |= 1 << l;
        }
    }
    free(of), free(next), free(first_row);
    return found;
}

int skew_link_slots(const Csr *a, const int32_t *stage, const Splitting *s, uint32_t *ghost_slot)
{
    a->wide ? write_slices(*a, stage, *s, ghost_slot, 1) : write_slices(*a, stage, *s, ghost_slot, 0);
    return pair_slots(*s);
}
