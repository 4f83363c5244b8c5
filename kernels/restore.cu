// Undoes `normalise`: takes the noise that was found from the images' own values.
#include "pixels.cuh"

// An exponential that inverts the mean of clipped noise to within 0.01 sigma, as the host's `declip` has it.
constexpr float PULL_INTERCEPT = 0.01f;
constexpr float PULL_SLOPE = 2.33f;
constexpr float PULL_REACH = 10;  // sigmas inside a limit, from which there is no pull

// How far clipped noise has moved a mean that lies so many sigmas inside the limit.
__device__ __forceinline__ float pull(float inside) {
    inside = fminf(fmaxf(inside, 0), PULL_REACH);
    return fminf(inside, __expf(PULL_INTERCEPT - PULL_SLOPE * inside));
}

__device__ __forceinline__ Real round_and_saturate(Real value, Real least, Real most) {
    if (value < least) return least;
    if (value > most) return most;
    return rint(value);
}

// A thread takes one channel of a pixel, so a layer is a channel.
extern "C" __global__ void __launch_bounds__(THREADS) restore(
    const Real* __restrict__ values,     // (images, channels, height, width), like the result
    const float* __restrict__ estimate,  // (images, channels, rows, columns), normalised, like `noisy`
    const float* __restrict__ noisy,
    const Real* __restrict__ scale,      // (images, channels)
    const float* __restrict__ colours,   // (3, 3), if `has_colours`
    const Real* __restrict__ clipping,   // (3, images, channels): black, peak and sigma, if `has_clipping`
    int has_colours, int has_clipping, int batch_channels, int height, int width, int rows, int columns,
    int top, int left,                   // where `values` lie in the estimate
    int to_integers, Real least, Real most,
    Real* __restrict__ result) {
    const Pixel pixel(height, width);
    if (!pixel.exists) return;
    const auto change_in = [&](long long batch_channel) {
        const long long place = (batch_channel * rows + top + pixel.y) * columns + left + pixel.x;
        return estimate[place] - noisy[place];
    };
    float change = 0;
    if (has_colours) {
        const int channel = unsigned(pixel.layer) % 3;
        for (int c = 0; c < 3; c++) change += colours[3 * channel + c] * change_in(pixel.layer - channel + c);
    } else {
        change = change_in(pixel.layer);
    }
    const long long place = pixel.layer * height * width + pixel.index;
    Real value = values[place] + change * scale[pixel.layer];
    if (has_clipping) {
        const Real black = clipping[pixel.layer];
        const Real peak = clipping[batch_channels + pixel.layer];
        const Real sigma = clipping[2ll * batch_channels + pixel.layer];
        value += (pull((peak - value) / sigma) - pull((value - black) / sigma)) * sigma;
    }
    result[place] = to_integers ? round_and_saturate(value, least, most) : value;
}
