/* The fused sweep. sweep_lanes.h holds its code, which is compiled for each precision, for real and complex
 * numbers, and for each instruction set. */
#include "csr.h"
#include "packed.h"
#include "variants.h"

#define SET baseline
#define WIDTH 128
#define TARGET
#include "sweep_numbers.h"

#ifdef __x86_64__
#define SET avx2
#define WIDTH 256
#define TARGET __attribute__((target("avx2,fma")))
#include "sweep_numbers.h"
#endif

int skew_instruction_sets(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 2;
#endif
    return 1;
}
