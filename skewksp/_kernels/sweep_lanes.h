/* The sweep for vectors of LANES doubles. sweep.c includes this once for each instruction set. */

typedef double NAME(Lanes) __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define Lanes NAME(Lanes)
#define AT(pointer) (*(Lanes *)(pointer))
#define INLINE TARGET static inline __attribute__((always_inline))

/* `count` is a constant at each call, so that the sums stay in registers. */
INLINE void NAME(combine)(const Bank *bank, int64_t first, int64_t end, const int count)
{
    const int64_t depth = bank->depth, sources = depth + count;
    for (int64_t i = first; i < end; i += LANES) {
        Lanes sum[MAX_REGISTERS] = {{0}};
        for (int64_t j = 0; j < sources; j++) {
            const Lanes source = AT(bank->vector[j] + i);
            prefetch(bank->vector[j] + i);
            for (int r = 0; r < count; r++) sum[r] += bank->weight[r * sources + j] * source;
        }
        for (int r = 0; r < count; r++) AT(bank->vector[depth + r] + i) = sum[r];
    }
}

/* Applies a bank's updates to rows first to end: 16 bytes a row for each register. */
TARGET void NAME(skew_update)(const Bank *bank, int64_t first, int64_t end)
{
    switch (bank->count) {
    case 1: NAME(combine)(bank, first, end, 1); break;
    case 2: NAME(combine)(bank, first, end, 2); break;
    case 3: NAME(combine)(bank, first, end, 3); break;
    default: NAME(combine)(bank, first, end, MAX_REGISTERS);
    }
}

INLINE void NAME(update_banks)(const Step *step, int64_t first, int64_t end)
{
    for (int64_t b = 0; b < step->bank_count; b++) NAME(skew_update)(step->banks[b], first, end);
}

/* The three-term recurrence on LANES rows. Returns the squares of the result. */
INLINE Lanes NAME(recur)(const Step *step, int64_t i, Lanes product)
{
    const Lanes next = step->a * product + step->b * AT(step->previous + i);
    AT(step->next + i) = next;
    prefetch(step->previous + i);
    return next * next;
}

INLINE Lanes NAME(diagonal_rows)(const Diagonal *d, int terms, const Step *step, int64_t i, const int vectors)
{
    Lanes product[4] = {{0}}, squares = {0};
    NAME(update_banks)(step, i, i + vectors * LANES);
    for (; terms--; d++) {
        const double *w = step->current + i + d->offset;
        const double *values = d->values ? d->values + i + (d->offset < 0 ? d->offset : 0) : 0;
        for (int v = 0; v < vectors; v++) {
            Lanes term = AT(w + v * LANES);
            if (values) term *= AT(values + v * LANES);
            product[v] += d->factor * term;
            if (values && d->offset > 0) prefetch(values + v * LANES);
            if (!terms) prefetch(w + v * LANES); /* the last diagonal is the first to reach a value of w */
        }
    }
    for (int v = 0; v < vectors; v++) squares += NAME(recur)(step, i + v * LANES, product[v]);
    return squares;
}

INLINE Lanes NAME(diagonal_run)(const Packed *s, const Step *step, const Run *run)
{
    Diagonal active[MAX_DIAGONALS];
    Lanes squares = {0};
    int terms = 0;
    int64_t i = run->first;
    for (int64_t d = 0; d < s->diagonal_count; d++)
        if (inside(s, &s->diagonals[d], run->first, run->end)) active[terms++] = s->diagonals[d];
    for (; i + 4 * LANES <= run->end; i += 4 * LANES) squares += NAME(diagonal_rows)(active, terms, step, i, 4);
    for (; i < run->end; i += LANES) squares += NAME(diagonal_rows)(active, terms, step, i, 1);
    return squares;
}

INLINE Lanes NAME(sliced_run)(const Packed *s, const Step *step, const Run *run)
{
    const double *w = step->current;
    Lanes squares = {0};
    for (int64_t i = run->first, slice = i / SLICE; i < run->end; i += SLICE, slice++) {
        Lanes product[SLICE / LANES] = {{0}};
        if ((i - run->first) % 32 == 0) NAME(update_banks)(step, i, i + 32 < run->end ? i + 32 : run->end);
        for (int64_t k = s->body_start[slice]; k < s->body_start[slice + 1];) {
            prefetch(s->body_value + k), prefetch(s->body_column + k);
            for (int v = 0; v < SLICE / LANES; v++, k += LANES) {
                Lanes gathered = {0};
                for (int l = 0; l < LANES; l++) gathered[l] = w[i + s->body_column[k + l]];
                product[v] += AT(s->body_value + k) * gathered;
            }
        }
        if (s->tail_start[slice] < s->tail_start[slice + 1]) {
            double tail[SLICE] = {0};
            for (int64_t k = s->tail_start[slice]; k < s->tail_start[slice + 1]; k++) {
                __builtin_prefetch(w + s->tail_column[k + LOOKAHEAD] / SLICE); /* far columns miss the cache */
                tail[s->tail_column[k] % SLICE] += s->tail_value[k] * w[s->tail_column[k] / SLICE];
            }
            for (int v = 0; v < SLICE / LANES; v++) product[v] += AT(tail + v * LANES);
        }
        for (int v = 0; v < SLICE / LANES; v++) squares += NAME(recur)(step, i + v * LANES, product[v]);
    }
    return squares;
}

/* One Lanczos step and the banks' updates on the given runs. Returns the sum of the new vector's squares.
 * It moves 24 bytes a row for the Lanczos vectors, besides the matrix and the banks. */
TARGET double NAME(skew_sweep)(const Packed *packed, const Step *given, const Run *runs, int64_t count)
{
    const Packed s = *packed; /* copies, which no store can alias */
    const Step step = *given;
    Lanes squares = {0};
    double sum = 0;
    for (const Run *run = runs; count--; run++)
        squares += run->kind == BY_DIAGONALS ? NAME(diagonal_run)(&s, &step, run) : NAME(sliced_run)(&s, &step, run);
    for (int l = 0; l < LANES; l++) sum += squares[l];
    return sum;
}

#undef Lanes
#undef AT
#undef INLINE
#undef SET
#undef LANES
#undef TARGET
