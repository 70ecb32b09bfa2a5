// Functions of glibc that are looked up when the module loads, so that linking records no version for them.
#pragma once

#include <dlfcn.h>

/// Defines `symbol` within this module as a jump to the running system's newest function of that name, or to
/// `fallback` if it has none. Any call to a shared library takes such a jump. The look-up precedes the
/// module's other initializers, since they may call the function.
#define RECURVA_FORWARD(Result, name, symbol, parameters, arguments, fallback)           \
  static Result(*target_##name) parameters;                                              \
  [[gnu::constructor(101)]] static void find_##name() {                                  \
    target_##name = reinterpret_cast<Result(*) parameters>(dlsym(RTLD_DEFAULT, symbol)); \
    if (!target_##name) target_##name = fallback;                                        \
  }                                                                                      \
  [[gnu::visibility("hidden")]] Result forward_##name parameters asm(symbol);            \
  Result forward_##name parameters { return target_##name arguments; }                   \
  static_assert(true)
