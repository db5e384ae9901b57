/* Compiles the file that CODE names for each instruction set, precision and kind of number. */
#include "variants.h"

#define SET baseline
#define WIDTH 128
#define TARGET
#include "each_number.h"

#ifdef __x86_64__
#define SET avx2
#define WIDTH 256
#define TARGET __attribute__((target("avx2,fma")))
#include "each_number.h"
#endif
