// The statistics of 8x8 blocks, from which noise is estimated. backends/statistics.py defines them.
#include "statistics.cuh"
#include "transforms.cuh"

constexpr float AT_LIMIT = 1e-6f;  // relative; room for rounding

__device__ __forceinline__ bool is_at(float value, float limit) {
    return fabsf(value - limit) <= AT_LIMIT * fabsf(limit);
}

// A thread takes one view of one block, and keeps it in registers. A view is a weighted sum of the channels.
// Grid: for each view of each image, as many thread blocks as hold its blocks.
extern "C" __global__ void __launch_bounds__(THREADS) describe_blocks(
    const float* __restrict__ images,    // (images, channels, height, width)
    const Corner* __restrict__ corners,  // (blocks,)
    const float* __restrict__ views,     // (view_count, channels)
    const float* __restrict__ limits,    // (images, channels, 2)
    const float* __restrict__ textures,  // (TEXTURES, COEFFICIENTS)
    int blocks, int view_count, int channels, int height, int width,
    float* __restrict__ statistics) {    // (images, view_count, STATISTICS, blocks)
    const int thread_blocks_per_view = (blocks + THREADS - 1) / THREADS;
    const int block = blockIdx.x % thread_blocks_per_view * THREADS + threadIdx.x;
    const long long batch_view = blockIdx.x / thread_blocks_per_view;  // image * view_count + view
    const long long first_channel = batch_view / view_count * channels;
    if (block >= blocks) return;
    const Corner corner = load(corners + block);

    // Mix the view, and count the clipped pixels of the channel that has most.
    float v[BLOCK][BLOCK] = {};
    int clipped = 0;
    int clipped_high = 0;
    bool varies = false;
    bool finite = true;
#pragma unroll 1
    for (int c = 0; c < channels; c++) {
        const float* pixels = images + ((first_channel + c) * height + corner.y) * width + corner.x;
        const float low = limits[2 * (first_channel + c)];
        const float high = limits[2 * (first_channel + c) + 1];
        const float weight = views[batch_view % view_count * channels + c];
        const float first_pixel = pixels[0];
        int at_low = 0;
        int at_high = 0;
#pragma unroll
        for (int i = 0; i < BLOCK; i++, pixels += width) {
#pragma unroll
            for (int j = 0; j < BLOCK; j++) {
                const float value = pixels[j];
                v[i][j] += weight * value;
                varies |= value != first_pixel;
                finite &= value == value;
                at_low += is_at(value, low);
                at_high += is_at(value, high);
            }
        }
        clipped = max(clipped, at_low + at_high);
        clipped_high = max(clipped_high, at_high);
    }
    statistics += batch_view * STATISTICS * blocks + block;
    statistics[CLIPPED * blocks] = varies && finite ? clipped : UNUSABLE;
    statistics[CLIPPED_HIGH * blocks] = varies && finite ? clipped_high : UNUSABLE;

    // The mean and the third central moment.
    float mean = 0;
    float skew = 0;
#pragma unroll
    for (int n = 0; n < COEFFICIENTS; n++) mean += v[n / BLOCK][n % BLOCK] / COEFFICIENTS;
#pragma unroll
    for (int n = 0; n < COEFFICIENTS; n++) {
        const float deviation = v[n / BLOCK][n % BLOCK] - mean;
        skew += deviation * deviation * deviation / COEFFICIENTS;
    }
    statistics[0] = mean;
    statistics[SKEW * blocks] = skew;

    // The squared DCT coefficients, and the textures, which are weighted sums of them.
    float sums[TEXTURES] = {};
#pragma unroll
    for (int i = 0; i < BLOCK; i++) Dct::forward(v[i]);
#pragma unroll
    for (int j = 0; j < BLOCK; j++) {
        float column[BLOCK];
#pragma unroll
        for (int i = 0; i < BLOCK; i++) column[i] = v[i][j];
        Dct::forward(column);
        const int first_i = j == 0 ? 1 : 0;  // the mean has taken the first place
#pragma unroll
        for (int i = first_i; i < BLOCK; i++) {
            const float square = column[i] * column[i];
            statistics[(i * BLOCK + j) * blocks] = square;
#pragma unroll
            for (int t = 0; t < TEXTURES; t++) sums[t] += textures[t * COEFFICIENTS + i * BLOCK + j] * square;
        }
    }
#pragma unroll
    for (int t = 0; t < TEXTURES; t++) statistics[(FIRST_TEXTURE + t) * blocks] = sums[t];
}
