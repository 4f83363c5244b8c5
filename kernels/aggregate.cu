// Adds filtered blocks back where they were gathered, and each block's weight once, at its corner.
#include "groups.cuh"

// Grid: one thread block for each group.
extern "C" __global__ void __launch_bounds__(THREADS) aggregate(
    const float* __restrict__ blocks,       // (groups, channels, size, block, block), weighted and windowed
    const float* __restrict__ weights,      // (groups, channels)
    const int* __restrict__ image_indices,  // (groups,)
    const Corner* __restrict__ corners,     // (groups, size)
    int channels, int height, int width, int size, int block,
    Sum* estimate, Sum* weight) {           // each (images, channels, height, width)
    weights += (long long)blockIdx.x * channels;
    const auto add_value = [&](int channel, long long in_groups, long long in_images, bool is_corner) {
        add(estimate + in_images, blocks[in_groups], ESTIMATE_SCALE);
        if (is_corner) add(weight + in_images, weights[channel], WEIGHT_SCALE);
    };
    for_each_value(image_indices, corners, channels, height, width, size, block, add_value);
}
