// What a module would otherwise take from a glibc newer than 2.28; see cmake/portable.cmake.
#include "forward.hpp"

// libstdc++ skips atomic operations while this flag of glibc 2.32 is set, so clear is always safe.
extern "C" {
[[gnu::visibility("hidden")]] char __libc_single_threaded = 0;
}

// Every glibc has these, but 2.29 and 2.35 gave them new versions, without a wrapper that slows the old ones.
namespace recurva::glibc {

RECURVA_FORWARD(double, exp, "exp", (double x), (x), nullptr);
RECURVA_FORWARD(double, log, "log", (double x), (x), nullptr);
RECURVA_FORWARD(double, exp2, "exp2", (double x), (x), nullptr);
RECURVA_FORWARD(double, log2, "log2", (double x), (x), nullptr);
RECURVA_FORWARD(double, pow, "pow", (double x, double y), (x, y), nullptr);
RECURVA_FORWARD(double, hypot, "hypot", (double x, double y), (x, y), nullptr);

}  // namespace recurva::glibc
