// The network that gives the level of noise in each cell. A thread takes one cell of one channel, and keeps the first
// hidden layer in registers. Every lane reads the same weight at once, so the weights need no shared memory.
#include "cells.cuh"

constexpr int NEAR = 1, FAR = 3;  // cells on each side, in the two neighbourhoods
constexpr int HIDDEN = 32;
constexpr float DARK_STRETCH = 20;
constexpr float LEAST_LOG_SIGMA = -5, MOST_LOG_SIGMA = 3;

// Where each feature, or each set of bands, starts among the rows of the first layer.
constexpr int OWN_BANDS = 0, NEAR_BANDS = BANDS, FAR_BANDS = 2 * BANDS, COMPANION_BANDS = 3 * BANDS;
constexpr int LIVELINESS = 4 * BANDS, LIGHT = LIVELINESS + 1, SHADOWS = LIVELINESS + 2;

struct Neighbourhood {
    float logs[BANDS];  // their means, in which each cell counts by how lively it is
    float liveliness;   // the mean of that
};

// Averages one plane's measures over the cells within `reach`. There are none beyond the edges.
__device__ __forceinline__ Neighbourhood around(const float* measures, const Pixel& cell, int reach, int rows, int columns) {
    const int cells = rows * columns;
    Neighbourhood result = {};
    float weight = 0;
    int count = 0;
#pragma unroll 1
    for (int y = max(cell.y - reach, 0); y < min(cell.y + reach + 1, rows); y++) {
#pragma unroll 1
        for (int x = max(cell.x - reach, 0); x < min(cell.x + reach + 1, columns); x++) {
            const float* other = measures + y * columns + x;
            const float lively = other[LIVELY * cells];
#pragma unroll
            for (int band = 0; band < BANDS; band++) result.logs[band] += other[band * cells] * lively;
            weight += lively;
            count++;
        }
    }
#pragma unroll
    for (int band = 0; band < BANDS; band++) result.logs[band] /= weight;
    result.liveliness = weight / count;
    return result;
}

// The first hidden layer, which takes in each feature as it is found.
struct Layer {
    const float* weights;
    float units[HIDDEN];

    __device__ __forceinline__ void add(int feature, float value) {
#pragma unroll
        for (int unit = 0; unit < HIDDEN; unit++) units[unit] += weights[feature * HIDDEN + unit] * value;
    }

    __device__ __forceinline__ void add_bands(int feature, const Neighbourhood& neighbourhood) {
#pragma unroll
        for (int band = 0; band < BANDS; band++) add(feature + band, neighbourhood.logs[band]);
    }
};

extern "C" __global__ void __launch_bounds__(THREADS, 2) cell_levels(
    const float* __restrict__ measures,     // (planes, MEASURES, rows, columns)
    const float* __restrict__ brightness,   // (planes, 2): slope and intercept
    const float* __restrict__ bias,         // (planes, HIDDEN)
    const float* __restrict__ factor,       // (planes,)
    const float* __restrict__ first,        // (features, HIDDEN)
    const float* __restrict__ second,       // (HIDDEN, HIDDEN)
    const float* __restrict__ second_bias,  // (HIDDEN,)
    const float* __restrict__ last,         // (HIDDEN,)
    int colour, int channels, int rows, int columns,
    float* __restrict__ levels) {           // (planes, rows, columns)
    const Pixel cell(rows, columns);
    if (!cell.exists) return;
    const int cells = rows * columns, channel = cell.plane % channels;
    const long long next_plane = (long long)MEASURES * cells;
    const float* own = measures + cell.plane * next_plane;
    const float* luminance = colour ? own - channel * next_plane : own;

    Layer layer;
    layer.weights = first;
#pragma unroll
    for (int unit = 0; unit < HIDDEN; unit++) layer.units[unit] = bias[cell.plane * HIDDEN + unit];
#pragma unroll 1
    for (int band = 0; band < BANDS; band++) layer.add(OWN_BANDS + band, own[band * cells + cell.index]);
    const Neighbourhood near = around(own, cell, NEAR, rows, columns);
    layer.add_bands(NEAR_BANDS, near);
    layer.add(LIVELINESS, near.liveliness);
    layer.add_bands(FAR_BANDS, around(own, cell, FAR, rows, columns));

    // The companion of luminance is the mean of chroma, and that of chroma is luminance.
    if (colour) {
        const int start = channel == 0 ? 1 : 0, stop = channel == 0 ? channels : 1;
        Neighbourhood companion = {};
#pragma unroll 1
        for (int other = start; other < stop; other++) {
            const Neighbourhood part = around(luminance + other * next_plane, cell, NEAR, rows, columns);
#pragma unroll
            for (int band = 0; band < BANDS; band++) companion.logs[band] += part.logs[band] / (stop - start);
        }
        layer.add_bands(COMPANION_BANDS, companion);
    }
    const float light = luminance[MEAN * cells + cell.index] * brightness[2 * cell.plane] + brightness[2 * cell.plane + 1];
    layer.add(LIGHT, asinhf(light));
    layer.add(SHADOWS, asinhf(DARK_STRETCH * light) / 2);

    // Each unit of the second layer goes straight into the answer.
    float log_sigma = 0;
#pragma unroll 1
    for (int unit = 0; unit < HIDDEN; unit++) {
        float value = second_bias[unit];
#pragma unroll
        for (int from = 0; from < HIDDEN; from++) value += fmaxf(layer.units[from], 0) * second[from * HIDDEN + unit];
        log_sigma += fmaxf(value, 0) * last[unit];
    }
    log_sigma = fminf(fmaxf(log_sigma, LEAST_LOG_SIGMA), MOST_LOG_SIGMA);
    levels[cell.plane * cells + cell.index] = __expf(2 * log_sigma) * factor[cell.plane];
}
