// What the two designs of the fused route share: Haar along a group, shrinkage, and a group's weight.
//
// A group of fewer than GROUP blocks is filled by repeating each. That only adds coefficients of zero, and
// scales the others and their noise alike, so every group takes the same path.
#ifndef GPU_BM3D_FILTER
#define GPU_BM3D_FILTER
#include "common.cuh"
#include "levels.cuh"
#include "transforms.cuh"

#ifndef GROUP
#define GROUP 16  // 8, 16 or 32: at least the most blocks in a group
#endif
#ifndef TRANSFORM
#define TRANSFORM Dct
#endif
#ifndef RULE
#define RULE Wiener
#endif
#ifndef DEPTH
#define DEPTH 0  // of a block in a stack: 2 or 4. In a batch of images, 0
#endif

enum Rule { Hard, Soft, Wiener };

constexpr int AREA = BLOCK * BLOCK;
constexpr int HALF = BLOCK / 2;
constexpr int UNITS = DEPTH == 2 ? 2 : 1;  // of 64 values, in a block
constexpr int PARTS = GROUP / BLOCK;       // of a group, with eight blocks each. Their threads are BLOCK lanes apart

// Eight values from two aligned halves, `gap` apart.
template <typename Four, typename T>
__device__ __forceinline__ void load_eight(const T* from, int gap, T (&v)[BLOCK]) {
    const Four first = *reinterpret_cast<const Four*>(from);
    const Four second = *reinterpret_cast<const Four*>(from + gap);
    unpack(first, v);
    unpack(second, v + HALF);
}

// How many times the count of a group's blocks must be doubled to fill it.
__device__ __forceinline__ int doublings_to_fill(int count) { return __clz(count) - __clz(GROUP); }

// Haar is left as sums and differences. This is the squared length of the one that ends in place `k` of the group.
__device__ __forceinline__ constexpr int haar_square(int k) {
    const int first = k - k % UNITS;
    return first ? 2 * (first & -first) : GROUP;
}

// A butterfly between the parts that are `gap` blocks apart, and so `gap` lanes too. A `sign` of -1 undoes one of 1.
__device__ __forceinline__ void butterfly_of_parts(float& value, int gap, int part, float sign) {
    const bool takes_part = part * BLOCK % gap == 0;
    const float own_sign = part * BLOCK & gap ? -sign : sign;
    value = fmaf(__shfl_xor_sync(ALL_LANES, value, gap), takes_part ? own_sign : 0, value);
}

// Haar along the group, in place, of one pixel of a part's blocks. A block's sum and difference in depth go on apart.
__device__ __forceinline__ void haar(float (&v)[BLOCK], int part) {
#pragma unroll
    for (int gap = 1; gap < GROUP; gap *= 2) {
#pragma unroll
        for (int k = 0; k < BLOCK; k++) {
            if (k % (2 * gap) >= min(gap, UNITS)) continue;
            if (gap < BLOCK) butterfly(v[k], v[k + gap]);
            else butterfly_of_parts(v[k], gap, part, 1);
        }
    }
}

// Undoes `haar` and the gain of the 2-D transform, and multiplies by `factor`.
__device__ __forceinline__ void inverse_haar(float (&v)[BLOCK], int part, float factor) {
    constexpr float UNDO = 1 / (TRANSFORM::GAIN * TRANSFORM::GAIN);
    const float coarsest = part % 2 ? UNDO / haar_square(BLOCK) : UNDO / GROUP;
#pragma unroll
    for (int k = 0; k < UNITS; k++) v[k] *= factor * coarsest;
#pragma unroll
    for (int gap = GROUP / 2; gap; gap /= 2) {
#pragma unroll
        for (int k = 0; k < BLOCK; k++) {
            if (k % (2 * gap) >= min(gap, UNITS)) continue;
            if (gap >= BLOCK) butterfly_of_parts(v[k], gap, part, -1);
            else if (gap >= UNITS) butterfly(v[k], v[k + gap], factor * (UNDO / (2 * gap)));
            else butterfly(v[k], v[k + gap]);
        }
    }
}

// The factor for a coefficient whose clean value is about `guess`. `noise` is the rule's power times its variance.
__device__ __forceinline__ float gain(float guess, float noise) {
    if (RULE == Wiener) return fmaf(-noise, __fdividef(1, fmaf(guess, guess, noise)), 1);
    const float square = guess * guess;
    if (RULE == Soft) return square > noise ? 1 - sqrtf(__fdividef(noise, square)) : 0;
    return square > noise;
}

// The share of a coefficient's variance that its gain lets through.
__device__ __forceinline__ float passed(float gain) { return RULE == Hard ? gain : gain * gain; }

// The weight of each place in a group. The less noise remains in a group, the more it counts.
__device__ __forceinline__ float weight_of_place(float remaining, float typical, float repeats, bool weighted) {
    return __fdividef(typical, repeats * fmaxf(weighted ? remaining : 0, typical));
}

#endif
