// A separable filter on mirrored images. It pads them, halves them, or doubles them and adds them to others.
#include "pixels.cuh"

// A thread takes one channel of a pixel of the result, so a layer is a channel.
extern "C" __global__ void __launch_bounds__(THREADS) resample(
    const float* __restrict__ images,  // (images, channels, rows, columns)
    const float* __restrict__ base,    // like the result, if `has_base`
    const float* __restrict__ taps,    // (phases, tap_count), with one phase or two
    int has_base, float gain, int phases, int tap_count, int stride, int lead,
    int rows, int columns, int height, int width,
    float* __restrict__ result) {      // (images, channels, height, width)
    const Pixel pixel(height, width);
    if (!pixel.exists) return;
    const int phase_bit = phases - 1;  // a shift by it divides by `phases`, and as a mask it gives the remainder
    const int top = (pixel.y >> phase_bit) * stride - lead;
    const int left = (pixel.x >> phase_bit) * stride - lead;
    const float* taps_down = taps + (pixel.y & phase_bit) * tap_count;
    const float* taps_across = taps + (pixel.x & phase_bit) * tap_count;
    images += pixel.layer * rows * columns;
    float filtered = 0;
#pragma unroll 1
    for (int j = 0; j < tap_count; j++) {
        const float* column = images + mirror(left + j, columns);
        float column_sum = 0;
#pragma unroll 1
        for (int i = 0; i < tap_count; i++) column_sum += taps_down[i] * column[mirror(top + i, rows) * columns];
        filtered += taps_across[j] * column_sum;
    }
    const long long place = pixel.layer * height * width + pixel.index;
    result[place] = gain * filtered + (has_base ? base[place] : 0);
}
