/* Keeps the declarations of interface.h in the library, as one line without comments. */
#define INTERFACE(...) #__VA_ARGS__ " "
const char *const skew_interface =
#include "interface.h"
    ;

/* setup.py defines this, and library.py looks for it before it loads the library. */
const char skew_source_digest[] = SOURCE_DIGEST;
