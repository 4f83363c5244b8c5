// The layout of the staged route's groups, (groups, channels, size, block, block), for gather and aggregate.
//
// A thread block takes one group. Consecutive threads take consecutive values, so they are coalesced
// in the groups, and run along a block's rows in the images.
#ifndef GPU_BM3D_GROUPS
#define GPU_BM3D_GROUPS
#include "common.cuh"

constexpr int THREADS = 256;

// Calls visit(channel, index in the groups, index in the images, whether it is a block's corner).
template <typename Visit>
__device__ __forceinline__ void for_each_value(
    const int* image_indices, const Corner* corners, int channels, int height, int width, int size, int block,
    Visit visit) {
    const long long group = blockIdx.x;
    const long long image = image_indices[group];
    const int area = block * block;
    for (int value = threadIdx.x; value < size * area; value += THREADS) {
        const int k = value / area;  // the block's place in the group
        const int within = value - k * area;
        const int i = within / block;
        const Corner corner = load(corners + group * size + k);
        const int pixel = (corner.y + i) * width + corner.x + within - i * block;
        for (int channel = 0; channel < channels; channel++) {
            const long long in_groups = (group * channels + channel) * size * area + value;
            const long long in_images = (image * channels + channel) * height * width + pixel;
            visit(channel, in_groups, in_images, within == 0);
        }
    }
}

#endif
