/* The fused sweep. sweep_lanes.h holds its code, which is compiled for each precision, for real and complex
 * numbers, and for each instruction set. */
#include "csr.h"
#include "packed.h"

#define CODE "sweep_lanes.h"
#include "each_variant.h"

int skew_instruction_sets(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 2;
#endif
    return 1;
}
