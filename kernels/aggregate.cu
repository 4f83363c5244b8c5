// Adds filtered blocks back where they were gathered, and each block's weight once, at its corner.
#include "groups.cuh"

// Grid: one block for each group.
extern "C" __global__ void __launch_bounds__(THREADS) aggregate(
    const float* __restrict__ blocks,    // (groups, channels, size, block, block), weighted and windowed
    const float* __restrict__ weights,   // (groups, channels)
    const int* __restrict__ images,      // (groups,)
    const Corner* __restrict__ corners,  // (groups, size)
    int channels, int height, int width, int size, int block,
    Sum* estimate, Sum* weight) {        // each (images, channels, height, width)
    weights += (long long)blockIdx.x * channels;
    for_each_value(images, corners, channels, height, width, size, block,
                   [&](int channel, long long value, long long pixel, bool is_corner) {
                       add(estimate + pixel, blocks[value], ESTIMATE_STEPS);
                       if (is_corner) add(weight + pixel, weights[channel], WEIGHT_STEPS);
                   });
}
