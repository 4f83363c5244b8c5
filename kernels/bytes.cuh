// Distances in a folded guide, four pixels at a time.
#ifndef GPU_BM3D_BYTES
#define GPU_BM3D_BYTES
#include "selection.cuh"

constexpr int NUMBER_BITS = 11;
constexpr Key OUTSIDE = 1u << 31;  // added to the key of a candidate that does not exist

// Adds the squared differences of four pairs of bytes to `sum`.
__device__ __forceinline__ unsigned add_distance(unsigned a, unsigned b, unsigned sum) {
    const unsigned differences = __vabsdiffu4(a, b);
#if __CUDA_ARCH__ >= 610
    return __dp4a(differences, differences, sum);
#else
    for (int at = 0; at < 32; at += 8) sum += (differences >> at & 255) * (differences >> at & 255);
    return sum;
#endif
}

// The four pixels from any (y, x) of a plane of `words` words to a row. Beyond the plane they mean nothing.
__device__ __forceinline__ unsigned four_pixels(const unsigned* plane, int height, int words, int y, int x) {
    const unsigned* row = plane + min(unsigned(y), unsigned(height - 1)) * words;
    const unsigned last = words - 1;
    return __funnelshift_r(row[min(unsigned(x >> 2), last)], row[min(unsigned((x >> 2) + 1), last)], 8 * x);
}

#endif
