// Images to planes: removes the offset, divides by sigma, and moves to the colour space that is filtered.
#include "pixels.cuh"

constexpr Real LIMIT = 1e6;

// A thread takes every channel of a pixel.
extern "C" __global__ void __launch_bounds__(THREADS) normalise(
    const Real* __restrict__ values,    // (images, channels, height, width), like the planes
    const Real* __restrict__ offset,    // (images, channels), like the scale
    const Real* __restrict__ scale,
    const float* __restrict__ colours,  // (3, 3), if `mixed`
    int mixed, int channels, int height, int width,
    float* __restrict__ planes) {
    const Pixel pixel(height, width);
    if (!pixel.exists) return;
    const long long first = pixel.plane * channels, area = height * width;
    const auto in_sigmas = [&](int c) {
        const Real value = (values[(first + c) * area + pixel.index] - offset[first + c]) / scale[first + c];
        return float(value > LIMIT ? LIMIT : value < -LIMIT ? -LIMIT : value);
    };
    planes += first * area + pixel.index;
    if (mixed) {
        const float red = in_sigmas(0), green = in_sigmas(1), blue = in_sigmas(2);
        for (int c = 0; c < 3; c++) planes[c * area] = colours[3 * c] * red + colours[3 * c + 1] * green + colours[3 * c + 2] * blue;
    } else {
#pragma unroll 1
        for (int c = 0; c < channels; c++) planes[c * area] = in_sigmas(c);
    }
}
