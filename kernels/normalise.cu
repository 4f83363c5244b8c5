// Normalises images: removes the offset, divides by sigma, and moves to the colour space that is filtered.
#include "pixels.cuh"

constexpr Real LIMIT = 1e6;  // sigmas from the offset, as in backends/base.py: float32 cannot see noise further out

// NaN passes through, which it would not through fmin and fmax.
__device__ __forceinline__ Real within_limit(Real value) {
    if (value > LIMIT) return LIMIT;
    if (value < -LIMIT) return -LIMIT;
    return value;
}

// A thread takes every channel of a pixel, so a layer is an image.
extern "C" __global__ void __launch_bounds__(THREADS) normalise(
    const Real* __restrict__ values,    // (images, channels, height, width), like the result
    const Real* __restrict__ offset,    // (images, channels), like the scale
    const Real* __restrict__ scale,
    const float* __restrict__ colours,  // (3, 3), if `has_colours`
    int has_colours, int channels, int height, int width,
    float* __restrict__ result) {
    const Pixel pixel(height, width);
    if (!pixel.exists) return;
    const long long first_channel = pixel.layer * channels;
    const long long area = height * width;
    const auto in_sigmas = [&](int c) {
        const long long batch_channel = first_channel + c;
        const Real centred = values[batch_channel * area + pixel.index] - offset[batch_channel];
        return float(within_limit(centred / scale[batch_channel]));
    };
    result += first_channel * area + pixel.index;
    if (has_colours) {
        const float red = in_sigmas(0);
        const float green = in_sigmas(1);
        const float blue = in_sigmas(2);
        for (int c = 0; c < 3; c++) {
            result[c * area] = colours[3 * c] * red + colours[3 * c + 1] * green + colours[3 * c + 2] * blue;
        }
    } else {
#pragma unroll 1
        for (int c = 0; c < channels; c++) result[c * area] = in_sigmas(c);
    }
}
