/* Compiles the file that CODE names in one instruction set, for each precision and kind of number. */

#define BITS 64
#define PLANES 1
#include "one_variant.h"

#define BITS 64
#define PLANES 2
#include "one_variant.h"

#define BITS 32
#define PLANES 1
#include "one_variant.h"

#define BITS 32
#define PLANES 2
#include "one_variant.h"

#undef SET
#undef WIDTH
#undef TARGET
