// Copies blocks into groups, in the layout that one cuFFT plan takes.
#include "groups.cuh"

// Grid: one block for each group.
extern "C" __global__ void __launch_bounds__(THREADS) gather(
    const float* __restrict__ planes,    // (images, channels, height, width)
    const int* __restrict__ images,      // (groups,)
    const Corner* __restrict__ corners,  // (groups, size)
    int channels, int height, int width, int size, int block,
    float* __restrict__ blocks) {        // (groups, channels, size, block, block)
    for_each_value(images, corners, channels, height, width, size, block,
                   [&](int, long long value, long long pixel, bool) { blocks[value] = planes[pixel]; });
}
