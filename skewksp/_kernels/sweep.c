/* The fused sweep, compiled once for each instruction set. sweep_lanes.h holds its code. */
#include "packed.h"

/* Rows first to end, all stored alike. */
typedef struct {
    int64_t first, end, kind;
} Run;

/* A method's pending updates: register i becomes the sum over j of weight[i][j] * vector[j].
 * `vector` lists `depth` Lanczos vectors, then the `count` registers. */
typedef struct {
    int64_t depth, count;
    double *vector[MAX_DEPTH + MAX_REGISTERS];
    double weight[MAX_REGISTERS * (MAX_DEPTH + MAX_REGISTERS)];
} Bank;

/* next = a * S * current + b * previous, after the banks' updates. next may be previous. */
typedef struct {
    const double *current, *previous;
    double *next;
    double a, b;
    int64_t bank_count;
    const Bank **banks;
} Step;

/* A sweep reads many streams at once, more than processors prefetch well by themselves. */
static inline void prefetch(const void *stream)
{
    __builtin_prefetch((const void *)((uintptr_t)stream + 2048));
}

#define JOIN(name, set) name##_##set
#define EXPAND(name, set) JOIN(name, set)
#define NAME(name) EXPAND(name, SET)

#define SET baseline
#define LANES 2
#define TARGET
#include "sweep_lanes.h"

#ifdef __x86_64__
#define SET avx2
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#include "sweep_lanes.h"

#define SET avx512
#define LANES 8
#define TARGET __attribute__((target("avx512f")))
#include "sweep_lanes.h"
#endif

/* How many of baseline, avx2 and avx512 this processor runs. */
int skew_instruction_sets(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? 3 : 2;
#endif
    return 1;
}
