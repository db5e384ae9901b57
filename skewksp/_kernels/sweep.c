/* The fused sweep. sweep_lanes.h holds its code, which is compiled for each precision, for real and complex
 * numbers, and for each instruction set. library.py mirrors the structs. */
#include "packed.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

enum { MAX_REGISTERS = 4, MAX_DEPTH = 8, MAX_WEIGHTS = 2 * MAX_REGISTERS * (MAX_DEPTH + MAX_REGISTERS) };

/* A method's pending updates: register i becomes the sum over j of weight[i][j] * vector[j].
 * `vector` lists `depth` vectors of the process, then the `count` registers. */
typedef struct {
    int64_t depth, count;
    int64_t plane; /* from a vector's real part to its imaginary part */
    void *vector[MAX_DEPTH + MAX_REGISTERS];
    double weight[MAX_WEIGHTS];
    double rounded[MAX_WEIGHTS]; /* room for the weights in the sweep's precision */
} Bank;

/* The exchange of ghost values. The caller supplies the two halves of the transfer, with their arguments. */
typedef int Transfer(intptr_t graph, intptr_t unit, const void *from, void *to, intptr_t operation);
typedef struct {
    Transfer *begin, *end;
    intptr_t graph, unit, operation;
    int64_t sent, received;
    void *outbox, *inbox;
    /* Value s is the vector's entry index[s], or with weights a sum over the places start[s] to start[s + 1]. */
    const int64_t *index, *start;
    const double *weight;
} Halo;

typedef struct {
    int64_t rows, columns;           /* padded */
    int64_t row_plane, column_plane; /* as in a Bank */
    int64_t reach;                   /* how far from its row an own column can be */
    int64_t half;                    /* in red-black order, the first black row; else 0 */
    const Packed *packed;            /* NULL if the caller forms the product... */
    const double *product;           /* ...and leaves it here, in PETSc's layout */
    const void *mass;                /* a diagonal D, or NULL for I */
    Halo halo;
} Operator;

/* next = a D^-1 A current + b previous + c extra, after the banks' updates. next may be previous, and the
 * last two may be NULL. Before all that, current loses i * kappa * previous. */
typedef struct {
    void *current;
    const void *previous, *extra;
    void *next;
    double a, b, c[2], kappa;
    int64_t unmeasured; /* whether the sums are not wanted */
    int64_t bank_count;
    Bank **banks;
    double sums[4]; /* results, in D's inner product: |next|^2, and if complex Im (extra, next) and |extra|^2 */
} Step;

/* A piece of a step, on the rows from first to end, which are whole blocks. */
enum { ROWS, CORRECT, SEND, RECEIVE };
typedef struct {
    int64_t kind, step, first, end;
} Task;

/* Denormal numbers are slow, and in vectors of norm 1 they mean nothing. Traps are off meanwhile too. */
static inline uint64_t flush_denormals(void)
{
    uint64_t mode = 0;
#ifdef __x86_64__
    _mm_setcsr((mode = _mm_getcsr(), 0x9FC0));
#elif defined __aarch64__
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    __asm__ volatile("msr fpcr, %0" : : "r"((uint64_t)1 << 24) : "memory");
#endif
    return mode;
}

static inline void restore_mode(uint64_t mode)
{
#ifdef __x86_64__
    _mm_setcsr((unsigned)mode);
#elif defined __aarch64__
    __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory");
#endif
    (void)mode;
}

#define JOIN(name, bits, planes, set) name##_##bits##_##planes##_##set
#define EXPAND(name, bits, planes, set) JOIN(name, bits, planes, set)
#define NAME(name) EXPAND(name, BITS, PLANES, SET)

#define SET baseline
#define WIDTH 128
#define TARGET
#include "sweep_numbers.h"

#ifdef __x86_64__
#define SET avx2
#define WIDTH 256
#define TARGET __attribute__((target("avx2,fma")))
#include "sweep_numbers.h"

#define SET avx512
#define WIDTH 512
#define TARGET __attribute__((target("avx512f,popcnt")))
#include "sweep_numbers.h"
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
