/* Keeps the declarations of interface.h in the library, as one line without comments. */
#define INTERFACE(...) const char *const skew_interface = #__VA_ARGS__;
#include "interface.h"
