// What `describe_blocks` leaves for `summarise`, and what that returns. backends/statistics.py defines both.
#ifndef GPU_BM3D_STATISTICS
#define GPU_BM3D_STATISTICS
#include "common.cuh"

constexpr int THREADS = 128;

// A block's statistics. Its mean takes the place of its first squared DCT coefficient.
constexpr int COEFFICIENTS = 64;
constexpr int TEXTURES = 3;
constexpr int FIRST_TEXTURE = COEFFICIENTS;
constexpr int CLIPPED = FIRST_TEXTURE + TEXTURES;  // pixels at either limit
constexpr int CLIPPED_HIGH = CLIPPED + 1;          // pixels at the upper one
constexpr int SKEW = CLIPPED_HIGH + 1;
constexpr int STATISTICS = SKEW + 1;

// A row of the survey's table has the mean of each statistic, and then these.
constexpr int COUNT = STATISTICS;
constexpr int LAST_TEXTURE = COUNT + 1;
constexpr int COLUMNS = LAST_TEXTURE + 1;

constexpr float UNUSABLE = 1000;  // in place of a count of clipped pixels, for a block that is blank or has a NaN

#endif
