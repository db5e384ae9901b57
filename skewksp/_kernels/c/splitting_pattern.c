/* The places and slots of a Splitting, which stay as they are for one pattern. */
#include "splitting.h"

#include <stdlib.h>

/* The rows of a level are sorted by length in windows of so many. */
enum { WINDOW = 512 };
/* Longer rows are sorted as if they had this length. */
enum { LONGEST = 255 };
/* So many rows of a level are tried for an unfinished slice. Later ones would differ too much in length. */
enum { CANDIDATES = 32 };

typedef struct {
    uint32_t row, length[2]; /* in L and in U */
} Row;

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

/* Fills the slice of place p with places that have no row. Returns its end. */
static int64_t fill_up(const Splitting *s, int64_t p)
{
    while (p & (s->height - 1)) s->row[p++] = NO_ROW;
    return p;
}

/* Gives a row the place p, or the next slice if it is long, and returns the place after. The slices' lengths gather in
 * `lower` and `upper`. */
static inline int64_t place_row(const Splitting *s, Row row, int64_t p)
{
    const int shift = __builtin_ctzll(s->height), is_long = row.length[0] + (int64_t)row.length[1] > s->longest;
    if (is_long) p = fill_up(s, p);
    const int64_t slice = p >> shift;
    s->row[p] = row.row, s->place[row.row] = (uint32_t)p;
    if (is_long) {
        s->lower[slice] = (uint32_t)((row.length[0] + s->height - 1) >> shift);
        s->upper[slice] = (uint32_t)((row.length[1] + s->height - 1) >> shift);
        s->rounds[slice] = LONG_ROW;
        return fill_up(s, p + 1);
    }
    s->lower[slice] = larger(s->lower[slice], row.length[0]);
    s->upper[slice] = larger(s->upper[slice], row.length[1]);
    s->rounds[slice] = (uint8_t)larger(s->rounds[slice], 1);
    return p + 1;
}

/* Whether row i has a column in the slice of place p. A row without a place yet counts as one of the first slice. */
static int joins_slice(const Csr *a, const Splitting *s, uint32_t i, int64_t p)
{
    const int wide = (int)a->wide;
    int joins = 0;
    FOR_ENTRIES(k, a->own, i) joins |= (s->place[at(a->own.column, k, wide)] ^ p) < s->height;
    return joins;
}

/* The level before may have left a slice unfinished. This gives it rows that need no second round, and returns how
 * many. The others stay in their order, behind as many unused entries. */
static int64_t finish_slice(const Csr *a, const Splitting *s, Row *row, int64_t count, int64_t *p)
{
    const int64_t last = s->height - 1;
    int64_t used = 0;
    for (int64_t r = 0; r < count && r < CANDIDATES && *p & last; r++) {
        if (joins_slice(a, s, row[r].row, *p)) continue;
        *p = place_row(s, row[r], *p);
        memmove(row + used + 1, row + used, (r - used) * sizeof *row);
        used++;
    }
    if (used < count && *p & last) { /* a few places without a row cost less than a round */
        uint8_t *rounds = s->rounds + *p / s->height;
        if (*rounds == 1 && (*p & last) > s->height / 2)
            *p = fill_up(s, *p);
        else
            *rounds = 2; /* write_slices will count them */
    }
    return used;
}

/* Gives the places from p on to the rows of one level, and returns their end. Windows rise and fall in turn, so that a
 * slice across two of them has rows of like lengths too. */
static int64_t place_level(const Csr *a, const Splitting *s, Row *level, int64_t count, int64_t p, int *falling)
{
    Row spare[WINDOW];
    for (int64_t first = 0; first < count; first += WINDOW, *falling ^= 1) {
        const int64_t size = count - first < WINDOW ? count - first : WINDOW;
        Row *row = level + first;
        if (size > s->height) {
            sort_by_length(row, spare, size, 1, *falling);
            sort_by_length(spare, row, size, 0, *falling);
        }
        for (int64_t r = first ? 0 : finish_slice(a, s, row, size, &p); r < size; r++) p = place_row(s, row[r], p);
    }
    return p;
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

/* Sorts the rows by stage and by falling level, and places them. `end` has a zero for each of those buckets. */
static void place_rows(const Csr *a, Splitting *s, const int32_t *stage, const Ranked *ranked, int64_t levels,
                       uint32_t *end, Row *rows)
{
#define BUCKET(i) ((stage[i] + 1) * levels - 1 - ranked[i].level)
    for (int64_t i = 0; i < s->rows; i++) end[BUCKET(i)]++;
    for (int64_t b = 0, sum = 0; b < s->stages * levels; b++) sum += end[b], end[b] = (uint32_t)(sum - end[b]);
    for (int64_t i = 0; i < s->rows; i++)
        rows[end[BUCKET(i)]++] = (Row){(uint32_t)i, {ranked[i].length[0], ranked[i].length[1]}};
#undef BUCKET
    int64_t p = 0, first = 0;
    int falling = 0;
    for (int64_t t = 0; t < s->stages; t++) {
        s->stage_start[t] = p;
        for (int64_t b = t * levels; b < (t + 1) * levels; first = end[b++])
            p = place_level(a, s, rows + first, end[b] - first, p, &falling);
        p = fill_up(s, p);
    }
    s->stage_start[s->stages] = s->places = p;
}

int64_t skew_order_rows(const Csr *a, const int32_t *stage, Splitting *s)
{
    Ranked *ranked = malloc((a->rows + 1) * sizeof *ranked);
    const int64_t levels = ranked ? rank_rows(a, stage, s->stages, ranked) : -1;
    uint32_t *end = levels > 0 ? calloc(s->stages * levels, sizeof *end) : NULL;
    Row *rows = end ? malloc((a->rows + 1) * sizeof *rows) : NULL;
    const int found = rows != NULL;
    if (found) place_rows(a, s, stage, ranked, levels, end, rows);
    free(ranked), free(end), free(rows);
    if (!found) return -1;
    for (int64_t g = 0; g < s->ghosts; g++) s->place[s->rows + g] = (uint32_t)(s->places + g);
    return number_slots(s, s->upper, number_slots(s, s->lower, 0));
}

/* Writes the columns of the row at place p. Returns a bit for each row of the slice that is among them. */
SPECIALISED unsigned write_columns(const Csr *a, const int32_t *stage, const Splitting *s, uint32_t p, uint32_t lower,
                                   uint32_t upper, uint32_t *ghost_slot, const int wide)
{
    const uint32_t height = (uint32_t)s->height, stride = stride_of(s, p >> __builtin_ctz(height)), i = s->row[p];
    const int64_t first = at(a->own.start, i, wide);
    uint32_t diagonal = NO_ROW;
    unsigned joined = 0;
    int shuffled = 0, was_before = 1;
    FOR_ENTRIES(k, a->own, i) { /* without a branch, since no processor foresees the triangle */
        const uint32_t q = s->place[at(a->own.column, k, wide)];
        *(q == p ? &(uint32_t){0} : s->column + (q < p ? lower : upper)) = q;
        lower += q < p ? stride : 0, upper += q > p ? stride : 0;
        joined |= (unsigned)((q ^ p) - 1 < height - 1) << (q & (height - 1));
        diagonal = q == p ? (uint32_t)(k - first) : diagonal;
        shuffled |= (q <= p) & !was_before, was_before = q < p;
    }
    s->diagonal[p] = diagonal, s->shuffled[p >> __builtin_ctz(height)] |= shuffled | (diagonal == NO_ROW);
    if (a->ghost.start)
        FOR_ENTRIES(k, a->ghost, i) {
            const int64_t j = a->rows + at(a->ghost.column, k, wide);
            uint32_t *slot = stage[j] < stage[i] ? &lower : &upper;
            s->column[*slot] = s->place[j], ghost_slot[k] = *slot, *slot += stride;
        }
    return joined;
}

/* The rows in the longest chain of a slice, in which row l has entries in the columns whose bits are in joined[l]. */
static uint8_t longest_chain(const unsigned *joined, uint32_t height)
{
    uint32_t length[MOST_HEIGHT], longest = 1;
    for (uint32_t l = 0; l < height; l++) {
        length[l] = 1;
        for (uint32_t m = 0; m < l; m++)
            length[l] = larger(length[l], ((joined[l] >> m | joined[m] >> l) & 1) * length[m] + 1);
        longest = larger(longest, length[l]);
    }
    return (uint8_t)longest;
}

SPECIALISED void write_slices(const Csr a, const int32_t *stage, const Splitting s, uint32_t *ghost_slot,
                              const int wide)
{
    for (int64_t slice = 0, first = 0; first < s.places; slice++, first += s.height) {
        unsigned chained = 0, joined[MOST_HEIGHT] = {0};
        const uint32_t stride = stride_of(&s, slice);
        for (uint32_t k = s.lower[slice]; k < s.lower[slice + 1]; k++) s.column[k] = (uint32_t)first + (k & (stride - 1));
        for (uint32_t k = s.upper[slice]; k < s.upper[slice + 1]; k++) s.column[k] = (uint32_t)first + (k & (stride - 1));
        for (uint32_t l = 0, p = (uint32_t)first; l < stride; l++, p++) {
            prefetch_row(&s, &a.own, p, 0, wide);
            if (s.row[p] != NO_ROW)
                joined[l] = write_columns(&a, stage, &s, p, s.lower[slice] + l, s.upper[slice] + l, ghost_slot, wide);
            chained |= joined[l];
        }
        if (s.rounds[slice] != LONG_ROW) s.rounds[slice] = chained ? longest_chain(joined, stride) : 1;
    }
}

/* Pairs l_pq with u_qp. Each u_qp joins a list for its column, which is complete when row p's turn comes. */
static int pair_slots(const Splitting s)
{
    const int shift = __builtin_ctzll(s.height);
    const uint32_t height = (uint32_t)s.height, origin = s.upper[0], zero = s.upper[s.places >> shift];
    /* Slots count from `origin`, plus 1, so that 0 is none. For each place: the head of its column's list, and its
     * row's slot in the last list that had one. For each term of U: its first place, and which bits of a slot add to
     * that. */
    struct { uint32_t head, slot; } *of = calloc(s.places + 1, sizeof *of);
    struct { uint32_t first, lanes; } *term = malloc((((zero - origin) >> shift) + (size_t)1) * sizeof *term);
    uint32_t *next = malloc((zero - origin + (size_t)1) * sizeof *next);
    const int found = of && next && term;
    for (uint32_t p = 0; found && p < s.places; p++) {
        const uint32_t slice = p >> shift, l = p & (height - 1), stride = stride_of(&s, slice);
        if (l >= stride) continue;
        for (uint32_t n = of[p].head; n; n = next[n - 1])
            of[term[(n - 1) >> shift].first + ((n - 1) & term[(n - 1) >> shift].lanes)].slot = n;
        for (uint32_t k = s.lower[slice] + l; k < s.lower[slice + 1]; k += stride) {
            const uint32_t q = s.column[k], n = q < p ? of[q].slot : 0;
            s.partner[k] = zero;
            if (n && s.column[origin + n - 1] == p) {
                s.partner[k] = origin + n - 1;
                s.unpaired[(n - 1) >> shift] &= (uint8_t) ~(1 << ((n - 1) & (height - 1)));
            }
        }
        for (uint32_t k = s.upper[slice] + l; k < s.upper[slice + 1]; k += stride) {
            const uint32_t q = s.column[k], n = k - origin;
            term[n >> shift].first = p - l, term[n >> shift].lanes = stride - 1;
            if (q == p || q >= s.places) continue;
            next[n] = of[q].head, of[q].head = n + 1, s.unpaired[n >> shift] |= 1 << (n & (height - 1));
        }
    }
    free(of), free(next), free(term);
    return found;
}

int skew_link_slots(const Csr *a, const int32_t *stage, const Splitting *s, uint32_t *ghost_slot)
{
    a->wide ? write_slices(*a, stage, *s, ghost_slot, 1) : write_slices(*a, stage, *s, ghost_slot, 0);
    return pair_slots(*s);
}
