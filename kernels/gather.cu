// Copies blocks into groups, in the layout that one cuFFT plan takes.
#include "groups.cuh"

// Grid: one thread block for each group.
extern "C" __global__ void __launch_bounds__(THREADS) gather(
    const float* __restrict__ images,       // (images, channels, height, width)
    const int* __restrict__ image_indices,  // (groups,)
    const Corner* __restrict__ corners,     // (groups, size)
    int channels, int height, int width, int size, int block,
    float* __restrict__ blocks) {           // (groups, channels, size, block, block)
    const auto copy = [&](int, long long in_groups, long long in_images, bool) {
        blocks[in_groups] = images[in_images];
    };
    for_each_value(image_indices, corners, channels, height, width, size, block, copy);
}
