/* Several Lanczos steps in one call. On a small matrix the call costs more than the step. */
#include "interface.h"

#include <math.h>
#include <string.h>

int skew_lanczos(Lanczos *l, int64_t count, int64_t head, double factor, double gamma, double norm, double before)
{
    Step *step = l->step;
    memset(l->length, 0, sizeof l->length);
    for (int64_t k = 0; k < count && 0 < norm && norm < INFINITY; k++) {
        const int64_t way = ++l->sweeps & 1;
        step->current = l->vector[(head + k) % l->depth];
        step->previous = l->vector[(head + k + l->depth - 1) % l->depth];
        step->next = l->vector[(head + k + 1) % l->depth];
        step->a = factor / norm, step->b = gamma / before;
        step->extra = l->shift != 0 ? step->current : NULL, step->c_real = -l->shift * step->a, step->c_imag = 0;
        int error = l->sweep(l->op, step, 1, l->tasks[way], l->task_count[way], 1);
        double sums[4] = {step->sums[0]};
        if (error || (l->add_up && (error = l->add_up(l->vec, sums)))) return error;
        before = norm, norm = gamma = l->length[k] = sqrt(sums[0]);
        step->register_set_count = 0;
    }
    return 0;
}
