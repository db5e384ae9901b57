/* The sweep for numbers of PLANES times BITS bits, in vectors of WIDTH bits. */

#define Words NAME(Words)
typedef uint32_t Words __attribute__((vector_size(WIDTH / 8)));
#define SLICE (512 / BITS)
#define BLOCK (4 * SLICE)
#define AT(pointer) (*(Lanes *)(pointer))
#define PLACE(i) (place ? place[i] : (i))
/* A group is as many vectors of a block as the processor's registers hold, with room to spare. */
#define GROUP (8 / PLANES)
#define EACH_VECTOR _Pragma("GCC unroll 8") for (int v = 0; v < GROUP; v++)
#define EACH_PLANE for (int p = 0; p < PLANES; p++)

INLINE void NAME(prefetch_group)(const Real *stream, const int vectors)
{
    for (int i = 0; i < vectors * LANES; i += SLICE) prefetch(stream + i);
}

#include "product_lanes.h"

/* sum += c x, for a complex c if there are two planes. */
INLINE void NAME(add_multiple)(Lanes sum[], const Real *c, const Lanes x[])
{
    EACH_PLANE sum[p] += c[0] * x[p];
#if PLANES == 2
    sum[0] -= c[1] * x[1], sum[1] += c[1] * x[0];
#endif
}

/* Several vectors at a time share each weight. */
INLINE void NAME(combine)(const Registers *registers, int64_t first, int64_t end, const int count)
{
    const int64_t depth = registers->depth, sources = depth + count, plane = registers->plane;
    const int vectors = (count * PLANES > 2 ? 2 : 4) / (count * PLANES > 4 ? 2 : 1);
    const Real *weight = (const Real *)(const void *)registers->weight;
    for (int64_t i = first; i < end; i += vectors * LANES) {
        Lanes sum[4][MAX_REGISTERS][PLANES], source[PLANES];
        for (int v = 0; v < vectors; v++)
            for (int r = 0; r < count; r++) EACH_PLANE sum[v][r][p] = (Lanes){0};
        for (int64_t j = 0; j < sources; j++) {
            const Real *from = (const Real *)registers->vector[j] + i;
            EACH_PLANE NAME(prefetch_group)(from + p * plane, vectors);
            for (int v = 0; v < vectors; v++) {
                EACH_PLANE source[p] = AT(from + p * plane + v * LANES);
                for (int r = 0; r < count; r++)
                    NAME(add_multiple)(sum[v][r], weight + PLANES * (r * sources + j), source);
            }
        }
        for (int r = 0; r < count; r++) {
            Real *to = (Real *)registers->vector[depth + r] + i;
            for (int v = 0; v < vectors; v++) EACH_PLANE AT(to + p * plane + v * LANES) = sum[v][r][p];
        }
    }
}

/* Applies the pending updates to rows first to end. It reads and writes each register once. */
TARGET static void NAME(update)(const Registers *registers, int64_t first, int64_t end)
{
    switch (registers->count) {
    case 1: NAME(combine)(registers, first, end, 1); break;
    case 2: NAME(combine)(registers, first, end, 2); break;
    case 3: NAME(combine)(registers, first, end, 3); break;
    default: NAME(combine)(registers, first, end, MAX_REGISTERS);
    }
}

/* Turns the terms into one matrix, so that a pass reads each vector once. */
TARGET static void NAME(compose)(Registers *registers)
{
#if PLANES == 2
    typedef double _Complex Scalar;
#else
    typedef double Scalar;
#endif
    const int64_t depth = registers->depth, sources = depth + registers->count;
    Scalar row[MAX_REGISTERS][MAX_DEPTH + MAX_REGISTERS] = {{0}}, term[4];
    Real rounded[MAX_WEIGHTS];
    for (int64_t r = 0; r < registers->count; r++) row[r][depth + r] = 1;
    for (int64_t k = 0; k < registers->term_count; k++) {
        memcpy(term, registers->terms + 4 * PLANES * k, sizeof term);
        const int64_t r = (int64_t)term[0], source = (int64_t)term[2];
        for (int64_t j = 0; term[1] != 1 && j < sources; j++) row[r][j] *= term[1];
        for (int64_t j = 0; source >= depth && j < sources; j++) row[r][j] += term[3] * row[source - depth][j];
        if (source < depth) row[r][source] += term[3];
    }
    for (int64_t r = 0, k = 0; r < registers->count; r++)
        for (int64_t j = 0; j < sources; j++)
            EACH_PLANE rounded[k++] = (Real)(p ? __imag__ row[r][j] : __real__ row[r][j]);
    memcpy(registers->weight, rounded, PLANES * registers->count * sources * sizeof(Real));
}

/* The recurrence on the group of rows from i on. `next` comes as their product. */
INLINE void NAME(recur)(const Operator *op, const Step *step, const Real scalars[4], int64_t i, Lanes next[][PLANES],
                        Lanes sums[], const int has_mass)
{
    const int64_t plane = op->row_plane;
    const Real *mass = has_mass ? (const Real *)op->mass + i : NULL, *previous = (const Real *)step->previous + i;
    Lanes overlap = {0}, own = {0}, one = 1 - own;
#define WEIGHED(x) ((has_mass ? AT(mass + v * LANES) : one) * (x))
    if (has_mass) NAME(prefetch_group)(mass, GROUP);
    EACH_PLANE NAME(prefetch_group)(previous + p * plane, GROUP);
    EACH_VECTOR {
        const Lanes a = scalars[0] / WEIGHED(one);
        EACH_PLANE next[v][p] = a * next[v][p] + scalars[1] * AT(previous + p * plane + v * LANES);
    }
    if (step->extra) EACH_VECTOR {
        Lanes extra[PLANES];
        EACH_PLANE extra[p] = AT((const Real *)step->extra + p * plane + i + v * LANES);
        NAME(add_multiple)(next[v], scalars + 2, extra);
#if PLANES == 2
        overlap += WEIGHED(extra[0] * next[v][1] - extra[1] * next[v][0]);
        own += WEIGHED(extra[0] * extra[0] + extra[1] * extra[1]);
#endif
    }
    if (step->next) EACH_VECTOR EACH_PLANE AT((Real *)step->next + p * plane + i + v * LANES) = next[v][p];
    if (step->unmeasured) return;
    Lanes squares[2] = {{0}}; /* two short chains of additions */
    EACH_VECTOR EACH_PLANE squares[v & 1] += WEIGHED(next[v][p]) * next[v][p];
    sums[0] += squares[0] + squares[1];
    if (PLANES == 2) sums[1] += overlap, sums[2] += own;
#undef WEIGHED
}

/* Fills `rest` with what a block's product has besides the diagonals, unless that is nothing. */
INLINE int NAME(rest)(const Operator *op, const Real *w, int64_t block, Real rest[][BLOCK])
{
    if (!op->packed) {
        for (int i = 0; i < BLOCK; i++) EACH_PLANE rest[p][i] = (Real)op->product[PLANES * (block + i) + p];
        return 1;
    }
    const int real = op->packed[0].sliced[(uint64_t)block / BLOCK];
    const int imaginary = PLANES == 2 && op->packed[1].sliced[(uint64_t)block / BLOCK];
    uint32_t dense[2] = {0};
    EACH_PLANE if (op->packed[p].dense_present) dense[p] = op->packed[p].dense_present[(uint64_t)block / BLOCK];
    if (!(real | imaginary | dense[0] | dense[1])) return 0;
#pragma GCC unroll 16
    for (int i = 0; i < BLOCK; i += LANES) EACH_PLANE AT(rest[p] + i) = (Lanes){0};
    if (real) NAME(slices)(op->packed, w, op->column_plane, block, rest, 0);
    if (imaginary) NAME(slices)(op->packed + 1, w, op->column_plane, block, rest, PLANES - 1);
    NAME(dense_columns)(op->packed, dense[0], w, op->column_plane, block, rest, 0);
    if (PLANES == 2) NAME(dense_columns)(op->packed + 1, dense[1], w, op->column_plane, block, rest, PLANES - 1);
    return 1;
}

/* One step on rows first to end. It moves three numbers a row for the vectors of the process, besides the
 * matrix and the sets of registers. */
TARGET static void NAME(rows)(const Operator *given, Step *results, int64_t first, int64_t end)
{
    const Operator op = *given; /* copies, which no store can alias */
    const Step step = *results;
    const Real *w = step.current, scalars[4] = {(Real)step.a, (Real)step.b, (Real)step.c_real, (Real)step.c_imag};
    const int64_t reach = op.reach + (first < op.half ? op.half : -op.half);
    Lanes sums[3] = {{0}};
    NAME(Terms) terms[PLANES];
    if (op.packed) EACH_PLANE NAME(sort_terms)(op.packed + p, terms + p);
    for (int64_t block = first; block < end; block += BLOCK) {
        Real rest[PLANES][BLOCK];
        for (int64_t b = 0; b < step.register_set_count; b++) NAME(update)(step.register_sets[b], block, block + BLOCK);
        const int has_rest = NAME(rest)(&op, w, block, rest);
        for (int i = 0; i < BLOCK; i += GROUP * LANES) {
            Lanes product[GROUP][PLANES];
            EACH_VECTOR EACH_PLANE product[v][p] = (Lanes){0};
            if (has_rest) EACH_VECTOR EACH_PLANE product[v][p] = AT(rest[p] + i + v * LANES);
            if (op.packed) NAME(diagonals)(&op, terms, w, block + i, product, 0);
            if (op.packed && PLANES == 2) NAME(diagonals)(&op, terms + PLANES - 1, w, block + i, product, PLANES - 1);
            if (op.mass)
                NAME(recur)(&op, &step, scalars, block + i, product, sums, 1);
            else
                NAME(recur)(&op, &step, scalars, block + i, product, sums, 0);
        }
        for (int i = 0; i < BLOCK; i += SLICE) /* where the product first reaches w */
            EACH_PLANE prefetch((const void *)((uintptr_t)w + (p * op.column_plane + block + reach + i) * sizeof(Real)));
    }
    for (int s = 0; s < 2 * PLANES - 1; s++) {
        double sum = 0;
        for (int l = 0; l < LANES; l++) sum += sums[s][l];
        results->sums[s] += sum;
    }
}

/* current -= i kappa previous. Done just ahead of the product, it finds both in the cache there. */
TARGET static void NAME(correct)(const Operator *op, const Step *step, int64_t first, int64_t end)
{
    const Real kappa = (Real)step->kappa, *previous = step->previous;
    const int64_t plane = op->row_plane;
    Real *w = step->current;
    for (int64_t i = first; PLANES == 2 && kappa != 0 && i < end; i += LANES) {
        AT(w + i) += kappa * AT(previous + plane + i), AT(w + plane + i) -= kappa * AT(previous + i);
        prefetch(w + i), prefetch(w + plane + i), prefetch(previous + i), prefetch(previous + plane + i);
    }
}

/* It comes before any correction, and so corrects what it sends. */
TARGET static int NAME(send)(const Operator *op, const Step *step)
{
    const Exchange *h = &op->halo;
    const Real *re = step->current, *im = re + op->column_plane, *previous = step->previous;
    Real *out = h->outbox;
    for (int64_t s = 0; s < h->sent; s++) {
        double sum[2] = {0};
        if (!h->weight) sum[0] = re[h->index[s]], sum[1] = PLANES == 2 ? im[h->index[s]] : 0;
        if (PLANES == 2 && step->kappa != 0)
            sum[0] += step->kappa * previous[op->row_plane + h->index[s]], sum[1] -= step->kappa * previous[h->index[s]];
        for (int64_t k = h->weight ? h->start[s] : 0; h->weight && k < h->start[s + 1]; k++) {
            const double *a = h->weight + PLANES * k;
            sum[0] += a[0] * re[h->index[k]];
            if (PLANES == 2) sum[0] -= a[1] * im[h->index[k]], sum[1] += a[0] * im[h->index[k]] + a[1] * re[h->index[k]];
        }
        EACH_PLANE out[PLANES * s + p] = (Real)sum[p];
    }
    return h->begin(h->graph, h->unit, h->outbox, h->inbox, h->operation);
}

TARGET static int NAME(receive)(const Operator *op, const Step *step)
{
    const Exchange *h = &op->halo;
    const int error = h->end(h->graph, h->unit, h->outbox, h->inbox, h->operation);
    Real *ghosts = (Real *)step->current + op->columns + BLOCK;
    for (int64_t g = 0; g < h->received; g++)
        EACH_PLANE ghosts[p * op->column_plane + g] = ((const Real *)h->inbox)[PLANES * g + p];
    return error;
}

TARGET Sweep NAME(skew_sweep);
TARGET Extract NAME(skew_extract);
TARGET Load NAME(skew_load);
TARGET Store NAME(skew_store);

TARGET int NAME(skew_sweep)(const Operator *op, Step *steps, int64_t count, const Task *tasks, int64_t task_count,
                            int64_t depth)
{
    const uint64_t mode = flush_denormals();
    int error = 0;
    for (Step *step = steps; step < steps + count; step++) {
        memset(step->sums, 0, sizeof step->sums);
        for (int64_t b = 0; b < step->register_set_count; b++) NAME(compose)(step->register_sets[b]);
    }
    for (int64_t first = 0; first < count; first += depth)
        for (const Task *task = tasks; task < tasks + task_count && !error; task++) {
            if (first + task->step >= count) continue;
            Step *step = steps + first + task->step;
            switch (task->kind) {
            case ROWS: NAME(rows)(op, step, task->first, task->end); break;
            case CORRECT: NAME(correct)(op, step, task->first, task->end); break;
            case SEND: error = NAME(send)(op, step); break;
            default: error = NAME(receive)(op, step);
            }
        }
    restore_mode(mode);
    return error;
}

TARGET void NAME(skew_extract)(double *x, const double *base, Registers *registers, int64_t rows, double factor,
                               const double *weights)
{
    NAME(compose)(registers);
    for (int64_t first = 0; first < rows; first += BLOCK) {
        Real part[PLANES][BLOCK] = {{0}};
        for (int64_t j = 0; j < registers->depth + registers->count; j++) {
            const Real *weight = (const Real *)(const void *)registers->weight + PLANES * j;
            const Real re = weight[0], im = PLANES == 2 ? weight[1] : 0;
            const Real *from = (const Real *)registers->vector[j] + first, *second = from + registers->plane;
            for (int i = 0; (re != 0 || im != 0) && i < BLOCK; i++) {
                part[0][i] += re * from[i];
                if (PLANES == 2) part[0][i] -= im * second[i], part[PLANES - 1][i] += re * second[i] + im * from[i];
            }
        }
        NAME(skew_store)(x + PLANES * first, base ? base + PLANES * first : NULL, part, BLOCK, NULL,
                         rows - first < BLOCK ? rows - first : BLOCK, factor, weights ? weights + first : NULL);
    }
}

TARGET double NAME(skew_load)(void *vector, int64_t plane, const uint32_t *place, const double *x, int64_t rows,
                              double factor, const double *weights, const void *masses)
{
    Real *v = vector;
    const Real *mass = masses;
    const uint64_t mode = flush_denormals();
    double sum = 0;
    for (int64_t i = 0; !weights && i < rows; i++)
        EACH_PLANE v[p * plane + PLACE(i)] = (Real)(factor * x[PLANES * i + p]);
    for (int64_t i = 0; weights && i < rows; i++) {
        double square = 0;
        EACH_PLANE {
            const double value = factor * x[PLANES * i + p] * weights[i];
            v[p * plane + PLACE(i)] = (Real)value, square += value * value;
        }
        sum += mass ? mass[PLACE(i)] * square : square;
    }
    restore_mode(mode);
    return sum;
}

TARGET void NAME(skew_store)(double *x, const double *base, const void *vector, int64_t plane, const uint32_t *place,
                             int64_t rows, double factor, const double *weights)
{
    const Real *v = vector;
    for (int64_t i = 0; i < rows; i++) {
        const double weight = weights ? weights[i] : 1;
        EACH_PLANE x[PLANES * i + p] = (base ? base[PLANES * i + p] : 0) + weight * (factor * v[p * plane + PLACE(i)]);
    }
}
