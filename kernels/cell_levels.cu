// The network that gives the level of noise in each cell. A thread takes one cell of one channel, and keeps the first
// hidden layer in registers. Every lane reads the same weight at once, so the weights need no shared memory.
// backends/cells.py defines the network and its constants.
#include "cells.cuh"

// Cells on each side, in the two neighbourhoods.
constexpr int NEAR_CELLS = 1;
constexpr int FAR_CELLS = 3;
constexpr int HIDDEN = 32;          // units in each of the two hidden layers
constexpr float DARK_STRETCH = 20;  // of the second measure of brightness, which resolves the shadows
constexpr float MIN_LOG_SIGMA = -5;
constexpr float MAX_LOG_SIGMA = 3;

// Where each feature, or each set of bands, starts among the rows of the first layer.
constexpr int OWN_BANDS = 0;
constexpr int NEAR_BANDS = BANDS;
constexpr int FAR_BANDS = 2 * BANDS;
constexpr int COMPANION_BANDS = 3 * BANDS;
constexpr int LIVELINESS = 4 * BANDS;
constexpr int LIGHT = LIVELINESS + 1;
constexpr int SHADOWS = LIVELINESS + 2;

struct Neighbourhood {
    float logs[BANDS];  // their means, in which each cell counts by how lively it is
    float liveliness;   // the mean of that
};

// Averages one channel's measures over the cells within `reach`. There are none beyond the edges.
__device__ __forceinline__ Neighbourhood around(
    const float* measures, const Pixel& cell, int reach, int rows, int columns) {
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
struct FirstLayer {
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
    const float* __restrict__ measures,     // (images, channels, MEASURES, rows, columns)
    const float* __restrict__ brightness,   // (images, channels, 2): slope and intercept
    const float* __restrict__ bias,         // (images, channels, HIDDEN)
    const float* __restrict__ factor,       // (images, channels)
    const float* __restrict__ first,        // (features, HIDDEN)
    const float* __restrict__ second,       // (HIDDEN, HIDDEN)
    const float* __restrict__ second_bias,  // (HIDDEN,)
    const float* __restrict__ last,         // (HIDDEN,)
    int colour, int channels, int rows, int columns,
    float* __restrict__ levels) {           // (images, channels, rows, columns)
    const Pixel cell(rows, columns);
    if (!cell.exists) return;
    const long long batch_channel = cell.layer;
    const int cells = rows * columns;
    const int channel = batch_channel % channels;
    const long long next_channel = (long long)MEASURES * cells;
    const float* own = measures + batch_channel * next_channel;
    const float* luminance = colour ? own - channel * next_channel : own;

    FirstLayer layer;
    layer.weights = first;
#pragma unroll
    for (int unit = 0; unit < HIDDEN; unit++) layer.units[unit] = bias[batch_channel * HIDDEN + unit];
#pragma unroll 1
    for (int band = 0; band < BANDS; band++) layer.add(OWN_BANDS + band, own[band * cells + cell.index]);
    const Neighbourhood near = around(own, cell, NEAR_CELLS, rows, columns);
    layer.add_bands(NEAR_BANDS, near);
    layer.add(LIVELINESS, near.liveliness);
    layer.add_bands(FAR_BANDS, around(own, cell, FAR_CELLS, rows, columns));

    // The companion of luminance is the mean of chroma, and that of chroma is luminance.
    if (colour) {
        const int start = channel == 0 ? 1 : 0;
        const int stop = channel == 0 ? channels : 1;
        Neighbourhood companion = {};
#pragma unroll 1
        for (int other = start; other < stop; other++) {
            const Neighbourhood part = around(luminance + other * next_channel, cell, NEAR_CELLS, rows, columns);
#pragma unroll
            for (int band = 0; band < BANDS; band++) companion.logs[band] += part.logs[band] / (stop - start);
        }
        layer.add_bands(COMPANION_BANDS, companion);
    }
    const float mean = luminance[MEAN * cells + cell.index];
    const float light = mean * brightness[2 * batch_channel] + brightness[2 * batch_channel + 1];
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
    log_sigma = fminf(fmaxf(log_sigma, MIN_LOG_SIGMA), MAX_LOG_SIGMA);
    levels[batch_channel * cells + cell.index] = __expf(2 * log_sigma) * factor[batch_channel];
}
