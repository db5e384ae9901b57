/* The splitting's arithmetic. splitting_lanes.h holds its code, which is compiled for each precision, for real and
 * complex numbers, and for each instruction set. */
#include "splitting.h"

#include <math.h>

#define CODE "splitting_lanes.h"
#include "each_variant.h"
