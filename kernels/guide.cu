// Makes the guide, in which blocks are matched: a blend of the noisy image and the pilot, in integers.
// It may be whitened first.
#include "pixels.cuh"

#ifndef FOLDED
#define FOLDED 1
#endif

// A thread writes one word: a float, or four pixels of a folded guide, whose width is a multiple of four.
#if FOLDED
using Word = unsigned;
#else
using Word = float;
#endif
constexpr int PIXELS = FOLDED ? 4 : 1;
constexpr int REACH = 2;  // of the whitening filter
constexpr int TAPS = 2 * REACH + 1;

// In the guide's units, as in backends/guides.py.
constexpr float TALL_STEP = 96;
constexpr float MAX_STEP_MARK = 16;
constexpr int FOLDED_ZERO = 64;  // the middle of a folded guide's range

__device__ __forceinline__ float rounded(float value) { return __float2int_rn(value); }
__device__ __forceinline__ float within(float value, float limit) { return fminf(fmaxf(value, -limit), limit); }
__device__ __forceinline__ float beyond_tall(float step) { return step - within(step, TALL_STEP); }

// Runs up to 127 and back down, so that near values stay near whatever the image's range.
__device__ __forceinline__ int fold(int value) {
    const int wrapped = (value + FOLDED_ZERO) & 255;
    return min(wrapped, 255 - wrapped);
}

// A layer is an image. With no count of resident thread blocks, the compiler spills to fit more of them on sm_90.
extern "C" __global__ void __launch_bounds__(THREADS, 4) guide(
    const float* __restrict__ noisy,      // (images, channels, height, width), like the pilot
    const float* __restrict__ pilot,      // read if its weight is not 0
    const float* __restrict__ whitening,  // (images, TAPS, TAPS), if `has_whitening`
    int has_whitening, int channels, int blended_channels, int height, int width,
    float noisy_weight, float pilot_weight,
    Word* __restrict__ result) {          // (images, height, width / PIXELS)
    const Pixel word(height, width / PIXELS);
    if (!word.exists) return;
    const long long area = height * width;
    const long long image_start = word.layer * channels * area;
    const auto blend = [&](int y, int x) {
        float of_noisy = 0;
        float of_pilot = 0;
#pragma unroll 1
        for (int c = 0; c < blended_channels; c++) {
            of_noisy += noisy[image_start + c * area + (y * width + x)];
            if (pilot_weight != 0) of_pilot += pilot[image_start + c * area + (y * width + x)];
        }
        return of_noisy * noisy_weight + of_pilot * pilot_weight;
    };

    float values[PIXELS] = {};
    if (has_whitening) {
#pragma unroll 1
        for (int i = 0; i < TAPS; i++) {
            const int y = mirror(word.y + i - REACH, height);
#pragma unroll
            for (int j = 0; j < TAPS + PIXELS - 1; j++) {
                const float value = blend(y, mirror(PIXELS * word.x + j - REACH, width));
#pragma unroll
                for (int n = 0; n < PIXELS; n++) {
                    if (j < n || j - n >= TAPS) continue;
                    values[n] += value * whitening[(word.layer * TAPS + i) * TAPS + j - n];
                }
            }
        }
    } else {
#pragma unroll
        for (int n = 0; n < PIXELS; n++) values[n] = blend(word.y, PIXELS * word.x + n);
#if FOLDED
        // A fold can hide a step between neighbours, so the pixels beside a tall one are marked.
        float row[PIXELS + 2];
        row[0] = rounded(blend(word.y, max(PIXELS * word.x - 1, 0)));
        row[PIXELS + 1] = rounded(blend(word.y, min(PIXELS * word.x + PIXELS, width - 1)));
#pragma unroll
        for (int n = 0; n < PIXELS; n++) row[n + 1] = rounded(values[n]);
#pragma unroll
        for (int n = 0; n < PIXELS; n++) {
            const float own = row[n + 1];
            const float above = rounded(blend(max(word.y - 1, 0), PIXELS * word.x + n));
            const float below = rounded(blend(min(word.y + 1, height - 1), PIXELS * word.x + n));
            const float down = beyond_tall(own - above) + beyond_tall(own - below);
            const float all_round = down + beyond_tall(own - row[n]) + beyond_tall(own - row[n + 2]);
            values[n] = own + within(all_round, MAX_STEP_MARK);
        }
#endif
    }

#if FOLDED
    Word packed = 0;
#pragma unroll
    for (int n = 0; n < PIXELS; n++) packed |= fold(__float2int_rn(values[n])) << 8 * n;
#else
    const Word packed = __float2int_rn(values[0]);
#endif
    result[word.layer * (area / PIXELS) + word.index] = packed;
}
