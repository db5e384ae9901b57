/* All that Python sees of the kernels. They use neither PETSc, MPI nor Python.
 *
 * The library carries the text of these declarations (interface.c), and fused/binding.py makes its structs, constants
 * and signatures from it on loading. So the two sides cannot differ. The binding reads enums, structs, functions and
 * types of functions, made of the numbers in its table and of pointers. It refuses anything else.
 */
#pragma once

#ifndef INTERFACE
#include <stdint.h>
#define INTERFACE(...) __VA_ARGS__
#endif

/* The others build on this one. */
#include "interface/csr.h"

#include "interface/units.h"
#include "interface/fill.h"
#include "interface/fields.h"
#include "interface/sweep.h"
#include "interface/splitting.h"
