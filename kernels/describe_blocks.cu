// The statistics of 8x8 blocks, from which noise is estimated. `statistics.py` defines them.
#include "statistics.cuh"
#include "transforms.cuh"

constexpr float AT_LIMIT = 1e-6f;

// A thread takes one view of one block, and keeps it in registers. Grid: as many blocks as that needs for each view.
extern "C" __global__ void __launch_bounds__(THREADS) describe_blocks(
    const float* __restrict__ planes,    // (images, channels, height, width)
    const Corner* __restrict__ corners,  // (blocks,)
    const float* __restrict__ views,     // (view_count, channels)
    const float* __restrict__ limits,    // (images, channels, 2)
    const float* __restrict__ textures,  // (CLIPPED - TEXTURES, 64)
    int blocks, int view_count, int channels, int height, int width,
    float* __restrict__ statistics) {    // (images, view_count, STATISTICS, blocks)
    const int per_view = (blocks + THREADS - 1) / THREADS, block = blockIdx.x % per_view * THREADS + threadIdx.x;
    const long long row = blockIdx.x / per_view, first = row / view_count * channels;
    if (block >= blocks) return;
    const Corner corner = load(corners + block);

    float v[BLOCK][BLOCK] = {};
    int clipped = 0, clipped_high = 0;
    bool varies = false, finite = true;
#pragma unroll 1
    for (int c = 0; c < channels; c++) {
        const float* pixels = planes + ((first + c) * height + corner.y) * width + corner.x;
        const float low = limits[2 * (first + c)], high = limits[2 * (first + c) + 1];
        const float weight = views[row % view_count * channels + c], start = pixels[0];
        int at_low = 0, at_high = 0;
#pragma unroll
        for (int i = 0; i < BLOCK; i++, pixels += width) {
#pragma unroll
            for (int j = 0; j < BLOCK; j++) {
                const float value = pixels[j];
                v[i][j] += weight * value, varies |= value != start, finite &= value == value;
                at_low += fabsf(value - low) <= AT_LIMIT * fabsf(low), at_high += fabsf(value - high) <= AT_LIMIT * fabsf(high);
            }
        }
        clipped = max(clipped, at_low + at_high), clipped_high = max(clipped_high, at_high);
    }

    statistics += row * STATISTICS * blocks + block;
    statistics[CLIPPED * blocks] = varies && finite ? clipped : UNUSABLE;
    statistics[CLIPPED_HIGH * blocks] = varies && finite ? clipped_high : UNUSABLE;
    float mean = 0, skew = 0;
#pragma unroll
    for (int n = 0; n < TEXTURES; n++) mean += v[n / BLOCK][n % BLOCK] / TEXTURES;
#pragma unroll
    for (int n = 0; n < TEXTURES; n++) {
        const float off = v[n / BLOCK][n % BLOCK] - mean;
        skew += off * off * off / TEXTURES;
    }
    statistics[0] = mean, statistics[SKEW * blocks] = skew;

    float sums[CLIPPED - TEXTURES] = {};
#pragma unroll
    for (int i = 0; i < BLOCK; i++) Dct::forward(v[i]);
#pragma unroll
    for (int j = 0; j < BLOCK; j++) {
        float column[BLOCK];
#pragma unroll
        for (int i = 0; i < BLOCK; i++) column[i] = v[i][j];
        Dct::forward(column);
#pragma unroll
        for (int i = j == 0; i < BLOCK; i++) {
            const float square = column[i] * column[i];
            statistics[(i * BLOCK + j) * blocks] = square;
#pragma unroll
            for (int t = 0; t < CLIPPED - TEXTURES; t++) sums[t] += textures[t * TEXTURES + i * BLOCK + j] * square;
        }
    }
#pragma unroll
    for (int t = 0; t < CLIPPED - TEXTURES; t++) statistics[(TEXTURES + t) * blocks] = sums[t];
}
