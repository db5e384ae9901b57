/* Compiles the file that CODE names for numbers of PLANES times BITS bits, in vectors of WIDTH bits. */
#if BITS == 32
#define Real float
#define Whole int32_t
#else
#define Real double
#define Whole int64_t
#endif
typedef Real Lanes __attribute__((vector_size(WIDTH / 8), aligned(BITS / 8), may_alias));

#include CODE

#undef Real
#undef Whole
#undef BITS
#undef PLANES
