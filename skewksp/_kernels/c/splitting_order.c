/* The order of a rank's rows in the splitting, and the levels and lengths that follow from it.
 *
 * A pivot needs no raising if its row has about as much weight before the diagonal as after it. So the order is made
 * from the back, as a front that starts at the other ranks' rows: the next row to be taken is one that has the largest
 * share of its weight in rows that have been taken. That is a maximum adjacency search, with the shares rounded so
 * that a few queues can stand for a heap. Like Cuthill and McKee's, it takes rows of equal rank in turn. */
#include "splitting.h"

#include <stdlib.h>

/* Shares are rounded up to eighths. Coarser ones cost iterations, and finer ones save none. */
enum { QUEUES = 8 };
#define TAKEN 0x80000000u

typedef struct {
    double unit;    /* turns an entry in this column, once its row is scaled, into a share. 0 if the row is not open. */
    float share;    /* in eighths */
    uint32_t level; /* from the back, with TAKEN. Before that, the least that it can be. */
} Node;

/* Queue q has the rows whose share has reached q. A row stays in the lower ones, and is passed over there.
 * The room of queue 0 is for other lists. */
typedef struct {
    uint32_t *head[QUEUES + 1], *tail[QUEUES + 1], *first;
    int64_t room;
    unsigned filled; /* a bit for each that is not empty */
} Queues;

static inline int queue_of(float share)
{
    return (int)(share + 0.999f);
}

/* Tells whether the row is due in a higher queue. */
static inline int add_share(Node *node, double share)
{
    const float before = node->share, sum = before + (float)share;
    const float grown = sum > before ? sum : before; /* not by a NaN */
    node->share = grown < QUEUES ? grown : QUEUES;
    return queue_of(node->share) > queue_of(before);
}

static inline void enqueue(Queues *q, const Node *node, uint32_t row)
{
    const int queue = queue_of(node[row].share);
    *q->tail[queue]++ = row, q->filled |= 1u << queue;
}

/* NO_ROW if all are empty. */
static inline uint32_t next_in_queues(Queues *q, const Node *node)
{
    while (q->filled) {
        const int queue = 31 - __builtin_clz(q->filled);
        const uint32_t row = *q->head[queue]++;
        if (q->head[queue] == q->tail[queue])
            q->head[queue] = q->tail[queue] = q->first + queue * q->room, q->filled ^= 1u << queue;
        if (!(node[row].level & TAKEN)) return row;
    }
    return NO_ROW;
}

/* Lets a row of the present stage into the queues. Its ghosts of later stages count as taken. */
SPECIALISED void open_row(const Csr *a, const int32_t *stage, Node *node, Queues *q, int64_t i, const int wide,
                          const int parts)
{
    double all = 0, taken = 0;
    prefetch(a->own.value + parts * at(a->own.start, i, wide));
    FOR_ENTRIES(k, a->own, i) {
        const int64_t j = at(a->own.column, k, wide);
        const double weight = j == i ? 0 : magnitude(a->own.value + parts * k, parts) * a->scale[i] * a->own.scale[j];
        all += weight, taken += stage[j] > stage[i] ? weight : 0;
    }
    if (a->ghost.start)
        FOR_ENTRIES(k, a->ghost, i) {
            const int64_t g = at(a->ghost.column, k, wide);
            const double weight = magnitude(a->ghost.value + parts * k, parts) * a->scale[i] * a->ghost.scale[g];
            all += weight, taken += stage[a->rows + g] > stage[i] ? weight : 0;
        }
    if (!(all > 0 && all < INFINITY)) return;
    node[i].unit = QUEUES * a->own.scale[i] / all;
    if (taken > 0 && add_share(node + i, QUEUES * taken / all)) enqueue(q, node, (uint32_t)i);
}

/* Row i comes before all that have been taken. Its neighbours' shares grow by its own entries, which are about as
 * large as theirs. Returns its level. */
SPECIALISED uint32_t take_row(const Csr *a, const int32_t *stage, Node *node, Queues *q, Ranked *ranked, uint32_t i,
                              const int wide, const int parts)
{
    const double left = q ? a->scale[i] : 0;
    uint32_t highest = 0, upper = 0, entries = 0;
    FOR_ENTRIES(k, a->own, i) {
        const int64_t j = at(a->own.column, k, wide);
        highest = larger(highest, node[j].level), upper += node[j].level >> 31, entries += j != i;
    }
    const uint32_t level = larger(node[i].level, highest & TAKEN ? highest - TAKEN + 1 : 0);
    node[i].level = level | TAKEN, node[i].unit = 0;
    /* No processor foresees which neighbours rise. So they are listed without a branch, and queued afterwards. */
    uint32_t *risen = q ? q->first : NULL;
    FOR_ENTRIES(k, a->own, i) {
        const int64_t j = at(a->own.column, k, wide);
        node[j].level = larger(node[j].level, level + 1);
        if (!q) continue;
        *risen = (uint32_t)j;
        risen += add_share(node + j, magnitude(a->own.value + parts * k, parts) * left * node[j].unit);
    }
    for (const uint32_t *j = q ? q->first : NULL; j < risen; j++) {
        const int64_t first = at(a->own.start, *j, wide);
        __builtin_prefetch((const char *)a->own.column + (4 << wide) * first);
        __builtin_prefetch(a->own.value + parts * first), __builtin_prefetch(a->scale + *j);
        enqueue(q, node, *j);
    }
    if (a->ghost.start)
        FOR_ENTRIES(k, a->ghost, i) upper += stage[a->rows + at(a->ghost.column, k, wide)] > stage[i], entries++;
    ranked[i] = (Ranked){level, {entries - upper, upper}};
    return level;
}

/* Where the queues are empty, or there are none, it takes the last row that is left. */
SPECIALISED int64_t take_rows(const Csr a, const int32_t *stage, int64_t stages, Node *node, Queues *q, Ranked *ranked,
                              const int wide, const int parts)
{
    uint32_t top = 0;
    for (int64_t s = stages - 1; s >= 0; s--) {
        for (int64_t i = a.rows - 1; q && i >= 0; i--)
            if (stage[i] == s) open_row(&a, stage, node, q, i, wide, parts);
        for (int64_t last = a.rows - 1;;) {
            uint32_t i = q ? next_in_queues(q, node) : NO_ROW;
            if (i == NO_ROW) {
                while (last >= 0 && (stage[last] != s || node[last].level & TAKEN)) last--;
                if (last < 0) break;
                i = (uint32_t)last;
            }
            top = larger(top, take_row(&a, stage, node, q, ranked, i, wide, parts));
        }
    }
    return (int64_t)top + 1;
}

int64_t rank_rows(const Csr *a, const int32_t *stage, int64_t stages, Ranked *ranked)
{
    /* Few of the queues' pages are ever touched. */
    Queues q = {.room = a->rows + 1};
    Node *node = calloc(a->rows + 1, sizeof *node);
    q.first = malloc((QUEUES + 1) * q.room * sizeof *q.first);
    int64_t levels = -1;
    if (node && q.first) {
        for (int queue = 0; queue <= QUEUES; queue++) q.head[queue] = q.tail[queue] = q.first + queue * q.room;
        const uint64_t mode = flush_denormals();
        levels = a->scale ? FOR_FORMAT(a, take_rows, *a, stage, stages, node, &q, ranked)
                          : FOR_FORMAT(a, take_rows, *a, stage, stages, node, NULL, ranked);
        restore_mode(mode);
    }
    free(node), free(q.first);
    return levels;
}
