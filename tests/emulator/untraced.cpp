// The scheduler's hooks, for kernels that run with no tracer.
#include "emulator.h"

namespace emulator {
void access(const void*, int, Access, const void*) {}
void begin_launch() {}
void begin_block() {}
void end_warp_step() {}
void end_launch() {}
}  // namespace emulator
