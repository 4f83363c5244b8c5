// The rows of a block's statistics, after its mean and its 63 squared coefficients.
#ifndef GPU_BM3D_STATISTICS
#define GPU_BM3D_STATISTICS
#include "common.cuh"

constexpr int TEXTURES = 64, CLIPPED = 67, CLIPPED_HIGH = 68, SKEW = 69, STATISTICS = 70;
constexpr int COUNT = 70, LAST_TEXTURE = 71, COLUMNS = 72;  // of the table, after the means
constexpr float UNUSABLE = 1000;  // in place of a count of clipped pixels
constexpr int THREADS = 128;

#endif
