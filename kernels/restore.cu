// Planes to images: takes the noise that was found from the images' own values.
#include "pixels.cuh"

// How far clipped noise has moved a mean that lies so many sigmas inside the limit.
__device__ __forceinline__ float pull(float inside) {
    inside = fminf(fmaxf(inside, 0), 10);
    return fminf(inside, __expf(0.01f - 2.33f * inside));
}

// A thread takes one channel of a pixel.
extern "C" __global__ void __launch_bounds__(THREADS) restore(
    const Real* __restrict__ values,     // (images, channels, height, width), like the result
    const float* __restrict__ estimate,  // (images, channels, rows, columns), like the noisy planes
    const float* __restrict__ noisy,
    const Real* __restrict__ scale,      // (images, channels)
    const float* __restrict__ colours,   // (3, 3), if `mixed`
    const Real* __restrict__ clipping,   // (3, planes): black, white and sigma, if `clipped`
    int mixed, int clipped, int planes, int height, int width, int rows, int columns, int top, int left,
    int whole, Real least, Real most,    // whether to round, and then the limits
    Real* __restrict__ result) {
    const Pixel pixel(height, width);
    if (!pixel.exists) return;
    const auto change_in = [&](long long plane) {
        const long long place = (plane * rows + top + pixel.y) * columns + left + pixel.x;
        return estimate[place] - noisy[place];
    };
    float change = 0;
    if (mixed) {
        const int channel = unsigned(pixel.plane) % 3;
        for (int c = 0; c < 3; c++) change += colours[3 * channel + c] * change_in(pixel.plane - channel + c);
    } else {
        change = change_in(pixel.plane);
    }
    const long long place = pixel.plane * height * width + pixel.index;
    Real value = values[place] + change * scale[pixel.plane];
    if (clipped) {
        const Real black = clipping[pixel.plane], white = clipping[planes + pixel.plane], sigma = clipping[2ll * planes + pixel.plane];
        value += (pull((white - value) / sigma) - pull((value - black) / sigma)) * sigma;
    }
    result[place] = !whole ? value : value < least ? least : value > most ? most : Real(rint(value));
}
