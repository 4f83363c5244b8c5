// A separable filter on mirrored planes. It pads them, halves them, or doubles them and adds them to others.
#include "pixels.cuh"

extern "C" __global__ void __launch_bounds__(THREADS) resample(
    const float* __restrict__ planes,  // (planes, rows, columns)
    const float* __restrict__ base,    // like the result, if `based`
    const float* __restrict__ taps,    // (phases, count)
    int based, float gain, int phases, int count, int stride, int lead, int rows, int columns, int height, int width,
    float* __restrict__ result) {      // (planes, height, width)
    const Pixel pixel(height, width);
    if (!pixel.exists) return;
    const int shift = phases - 1;  // there are one or two
    const int top = (pixel.y >> shift) * stride - lead, left = (pixel.x >> shift) * stride - lead;
    const float *down = taps + (pixel.y & shift) * count, *across = taps + (pixel.x & shift) * count;
    planes += pixel.plane * rows * columns;
    float total = 0;
#pragma unroll 1
    for (int j = 0; j < count; j++) {
        const float* column = planes + mirror(left + j, columns);
        float part = 0;
#pragma unroll 1
        for (int i = 0; i < count; i++) part += down[i] * column[mirror(top + i, rows) * columns];
        total += across[j] * part;
    }
    const long long place = pixel.plane * height * width + pixel.index;
    result[place] = gain * total + (based ? base[place] : 0);
}
