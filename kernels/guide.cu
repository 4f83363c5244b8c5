// The plane that matching searches: a blend of the noisy planes and the pilot, whitened, in whole numbers.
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
constexpr int REACH = 2, TAPS = 2 * REACH + 1;
constexpr float TALL_STEP = 96, MARK = 16;  // as in backends/guides.py

__device__ __forceinline__ float whole(float value) { return __float2int_rn(value); }
__device__ __forceinline__ float within(float value, float limit) { return fminf(fmaxf(value, -limit), limit); }
__device__ __forceinline__ float beyond_tall(float step) { return step - within(step, TALL_STEP); }

// With no count of resident blocks, the compiler spills to fit more of them on sm_90.
extern "C" __global__ void __launch_bounds__(THREADS, 4) guide(
    const float* __restrict__ noisy,      // (images, channels, height, width), like the pilot
    const float* __restrict__ pilot,      // read if its weight is not 0
    const float* __restrict__ whitening,  // (images, TAPS, TAPS), if `whitened`
    int whitened, int channels, int used, int height, int width, float noisy_weight, float pilot_weight,
    Word* __restrict__ result) {          // (images, height, width / PIXELS)
    const Pixel word(height, width / PIXELS);
    if (!word.exists) return;
    const long long area = height * width, first = word.plane * channels * area;
    const auto blend = [&](int y, int x) {
        float of_noisy = 0, of_pilot = 0;
#pragma unroll 1
        for (int c = 0; c < used; c++) {
            of_noisy += noisy[first + c * area + (y * width + x)];
            if (pilot_weight != 0) of_pilot += pilot[first + c * area + (y * width + x)];
        }
        return of_noisy * noisy_weight + of_pilot * pilot_weight;
    };

    float values[PIXELS] = {};
    if (whitened) {
#pragma unroll 1
        for (int i = 0; i < TAPS; i++) {
            const int y = mirror(word.y + i - REACH, height);
#pragma unroll
            for (int j = 0; j < TAPS + PIXELS - 1; j++) {
                const float value = blend(y, mirror(PIXELS * word.x + j - REACH, width));
#pragma unroll
                for (int n = 0; n < PIXELS; n++) {
                    if (j >= n && j - n < TAPS) values[n] += value * whitening[(word.plane * TAPS + i) * TAPS + j - n];
                }
            }
        }
    } else {
#pragma unroll
        for (int n = 0; n < PIXELS; n++) values[n] = blend(word.y, PIXELS * word.x + n);
#if FOLDED
        // A fold can hide a step between neighbours, so the pixels beside a tall one are marked.
        float row[PIXELS + 2];
        row[0] = whole(blend(word.y, max(PIXELS * word.x - 1, 0)));
        row[PIXELS + 1] = whole(blend(word.y, min(PIXELS * word.x + PIXELS, width - 1)));
#pragma unroll
        for (int n = 0; n < PIXELS; n++) row[n + 1] = whole(values[n]);
#pragma unroll
        for (int n = 0; n < PIXELS; n++) {
            const float own = row[n + 1];
            const float above = whole(blend(max(word.y - 1, 0), PIXELS * word.x + n));
            const float below = whole(blend(min(word.y + 1, height - 1), PIXELS * word.x + n));
            const float down = beyond_tall(own - above) + beyond_tall(own - below);
            values[n] = own + within(down + beyond_tall(own - row[n]) + beyond_tall(own - row[n + 2]), MARK);
        }
#endif
    }

#if FOLDED
    Word packed = 0;
#pragma unroll
    for (int n = 0; n < PIXELS; n++) {
        const int wrapped = (__float2int_rn(values[n]) + 64) & 255;
        packed |= min(wrapped, 255 - wrapped) << 8 * n;
    }
#else
    const Word packed = __float2int_rn(values[0]);
#endif
    result[word.plane * (area / PIXELS) + word.index] = packed;
}
