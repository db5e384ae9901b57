/* The splitting's arithmetic. splitting_lanes.h holds its code, which is compiled for each precision, for real and
 * complex numbers, and for each instruction set. */
#include "splitting.h"
#include "variants.h"

#include <math.h>

#define SET baseline
#define WIDTH 128
#define TARGET
#include "splitting_numbers.h"

#ifdef __x86_64__
#define SET avx2
#define WIDTH 256
#define TARGET __attribute__((target("avx2,fma")))
#include "splitting_numbers.h"
#endif
