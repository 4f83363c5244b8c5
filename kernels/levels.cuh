// A group's level is a factor on the noise's variance. `backends/levels.py` defines what it does.
#ifndef GPU_BM3D_LEVELS
#define GPU_BM3D_LEVELS

// Between these, a weight goes as 1 / level. Over a wider range, sums in fixed point would lose their precision.
constexpr float QUIET_LEVEL = 1.0f / 16;
constexpr float LOUD_LEVEL = 16;

// The factor on the weight of a group with this level. It is at most 1.
__device__ __forceinline__ float level_weight(float level) {
    return __fdividef(QUIET_LEVEL, fminf(fmaxf(level, QUIET_LEVEL), LOUD_LEVEL));
}

#endif
