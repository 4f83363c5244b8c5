// The energies and the mean of each cell of 8x8 pixels. A thread takes one cell, and keeps it in registers.
// A layer is a channel.
#include "cells.cuh"
#include "transforms.cuh"

constexpr float LEAST_ENERGY = 1e-4f;  // keeps logarithms finite
constexpr float BLANK_ENERGY = 1e-3f;  // a cell with this much counts half in a neighbourhood
constexpr float LOG_DIVISOR = 4;       // of the logarithms that the network was fitted on

extern "C" __global__ void __launch_bounds__(THREADS) measure_cells(
    const float* __restrict__ images,  // (images, channels, height, width)
    const float* __restrict__ gain,    // (images, channels)
    const float* __restrict__ bands,   // (BANDS, BLOCK, BLOCK): weights for the squared coefficients
    int height, int width, int rows, int columns,
    float* __restrict__ measures) {    // (images, channels, MEASURES, rows, columns)
    const Pixel cell(rows, columns);
    if (!cell.exists) return;
    images += cell.layer * height * width;
    const int top = cell.y * BLOCK;
    const int left = cell.x * BLOCK;

    // One pixel is taken from all, so that float32 keeps the faint noise of a bright cell.
    const float first_pixel = images[top * width + left];
    int mirrored_x[BLOCK];
#pragma unroll
    for (int j = 0; j < BLOCK; j++) mirrored_x[j] = mirror(left + j, width);
    float v[BLOCK][BLOCK];
#pragma unroll
    for (int i = 0; i < BLOCK; i++) {
        const float* row = images + mirror(top + i, height) * width;
#pragma unroll
        for (int j = 0; j < BLOCK; j++) v[i][j] = row[mirrored_x[j]] - first_pixel;
        Dct::forward(v[i]);
    }

    float mean = first_pixel;
    float energies[BANDS] = {};
#pragma unroll
    for (int j = 0; j < BLOCK; j++) {
        float column[BLOCK];
#pragma unroll
        for (int i = 0; i < BLOCK; i++) column[i] = v[i][j];
        Dct::forward(column);
        if (j == 0) mean += column[0] / BLOCK;
#pragma unroll
        for (int i = 0; i < BLOCK; i++) {
            const float square = column[i] * column[i];
#pragma unroll
            for (int band = 0; band < BANDS; band++) energies[band] += bands[(band * BLOCK + i) * BLOCK + j] * square;
        }
    }

    const int cells = rows * columns;
    measures += cell.layer * MEASURES * cells + cell.index;
    float total_energy = 0;
#pragma unroll
    for (int band = 0; band < BANDS; band++) {
        const float energy = energies[band] * gain[cell.layer] * gain[cell.layer];
        measures[band * cells] = logf(energy + LEAST_ENERGY) / LOG_DIVISOR;
        total_energy += energy;
    }
    measures[LIVELY * cells] = total_energy / (total_energy + BLANK_ENERGY) + LEAST_ENERGY;
    measures[MEAN * cells] = mean;
}
