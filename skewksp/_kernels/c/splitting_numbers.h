/* The splitting in one instruction set, for each kind of number. */

#define BITS 64
#define PLANES 1
#include "splitting_lanes.h"

#define BITS 64
#define PLANES 2
#include "splitting_lanes.h"

#define BITS 32
#define PLANES 1
#include "splitting_lanes.h"

#define BITS 32
#define PLANES 2
#include "splitting_lanes.h"

#undef SET
#undef WIDTH
#undef TARGET
