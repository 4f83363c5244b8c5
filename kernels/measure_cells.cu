// The energies and the mean of each cell of 8x8 pixels. A thread takes one cell, and keeps it in registers.
#include "cells.cuh"
#include "transforms.cuh"

constexpr float LEAST_ENERGY = 1e-4f;  // keeps logarithms finite
constexpr float BLANK_ENERGY = 1e-3f;  // a cell with this much counts half in a neighbourhood

extern "C" __global__ void __launch_bounds__(THREADS) measure_cells(
    const float* __restrict__ planes,  // (planes, height, width)
    const float* __restrict__ gain,    // (planes,)
    const float* __restrict__ bands,   // (BANDS, BLOCK, BLOCK): weights for the squared coefficients
    int height, int width, int rows, int columns,
    float* __restrict__ measures) {    // (planes, MEASURES, rows, columns)
    const Pixel cell(rows, columns);
    if (!cell.exists) return;
    planes += cell.plane * height * width;
    const int top = cell.y * BLOCK, left = cell.x * BLOCK;

    // One pixel is taken from all, so that float32 keeps the faint noise of a bright cell.
    const float first = planes[top * width + left];
    int xs[BLOCK];
#pragma unroll
    for (int j = 0; j < BLOCK; j++) xs[j] = mirror(left + j, width);
    float v[BLOCK][BLOCK];
#pragma unroll
    for (int i = 0; i < BLOCK; i++) {
        const float* row = planes + mirror(top + i, height) * width;
#pragma unroll
        for (int j = 0; j < BLOCK; j++) v[i][j] = row[xs[j]] - first;
        Dct::forward(v[i]);
    }

    float mean = first;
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
    measures += cell.plane * MEASURES * cells + cell.index;
    float total = 0;
#pragma unroll
    for (int band = 0; band < BANDS; band++) {
        const float energy = energies[band] * gain[cell.plane] * gain[cell.plane];
        measures[band * cells] = logf(energy + LEAST_ENERGY) / 4;
        total += energy;
    }
    measures[LIVELY * cells] = total / (total + BLANK_ENERGY) + LEAST_ENERGY;
    measures[MEAN * cells] = mean;
}
