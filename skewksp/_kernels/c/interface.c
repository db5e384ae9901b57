/* Keeps the declarations of interface.h in the library, as one line without comments. */
#define INTERFACE(...) #__VA_ARGS__ " "
const char *const skew_interface =
#include "interface.h"
    ;
