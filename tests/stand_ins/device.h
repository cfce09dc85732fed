// What the driver's stand-in offers those of the other libraries.

#include <cstddef>

// Counts a call, and says whether it is the one that must fail.
extern "C" bool stand_in_fails(const char* function);
// Changes the count of some kind of object that must be freed.
extern "C" void stand_in_holds(const char* kind, long change);
// Aborts unless a documented rule holds.
extern "C" void stand_in_require(bool holds, const char* function, const char* rule);
// Aborts unless the context is current, and the bytes lie within one allocation.
extern "C" void stand_in_require_device(const void* first, size_t bytes, const char* function);

#define FAILS stand_in_fails(__func__)
#define REQUIRE(rule) stand_in_require(rule, __func__, #rule)
#define REQUIRE_DEVICE(first, bytes) stand_in_require_device(first, bytes, __func__)
#define REQUIRE_MATRIX(a, rows, cols, stride)        \
    REQUIRE(rows >= 0 && cols >= 0);                 \
    REQUIRE(stride >= 1 && stride >= rows);          \
    REQUIRE_DEVICE(a, rows && cols ? 8 * ((size_t)stride * (cols - 1) + rows) : 0)
