// The fused route for 8x8 blocks: gather, transform, shrink, invert and aggregate. A thread block takes one
// channel of a group, which never leaves its registers and shared memory. Each thread holds eight values, in two roles:
//
//   across the group   one pixel of eight blocks: gather and Haar, and later inverse Haar and aggregate
//   within a block     one row, then one column: the 2-D transform, shrinkage, and the way back
#include "common.cuh"
#include "transforms.cuh"

#ifndef GROUP
#define GROUP 32  // 8, 16 or 32: at least the most blocks in a group
#endif
#ifndef TRANSFORM
#define TRANSFORM Dct
#endif
#ifndef RULE
#define RULE Wiener
#endif

enum Rule { Hard, Soft, Wiener };

constexpr int AREA = BLOCK * BLOCK;
constexpr int PARTS = GROUP / BLOCK;  // threads that share one pixel of the group; they are in one warp
constexpr int THREADS = AREA * PARTS;

// Where a value is in shared memory. Padding and rotation spread both roles over all 32 banks.
__device__ __forceinline__ constexpr int place(int k, int i, int j) {
    return k * (AREA + BLOCK) + k / BLOCK * (WARP / PARTS) + i * BLOCK + (i + j) % BLOCK;
}

constexpr int SPACE = GROUP * (AREA + BLOCK) + WARP;

// One level of Haar between blocks `gap` apart, in place. It is its own inverse.
__device__ __forceinline__ void haar_level(float (&v)[BLOCK], int gap, int part) {
    if (gap < BLOCK) {
#pragma unroll
        for (int k = 0; k + gap < BLOCK; k += 2 * gap) {
            const float a = v[k], b = v[k + gap];
            v[k] = (a + b) * ROOT_HALF, v[k + gap] = (a - b) * ROOT_HALF;
        }
    } else {  // parts are BLOCK lanes apart, so the partner's lane differs by `gap` too
        const float other = __shfl_xor_sync(ALL_LANES, v[0], gap);
        if (part * BLOCK % gap == 0) v[0] = (part * BLOCK & gap ? other - v[0] : v[0] + other) * ROOT_HALF;
    }
}

// Gathers pixel (i, j) of this thread's eight blocks, and leaves its Haar coefficients in `space`.
__device__ __forceinline__ void gather(
    const float* __restrict__ plane, const int (&pixels)[BLOCK], int count, int part, int i, int j, float* space) {
    float v[BLOCK];
#pragma unroll
    for (int n = 0; n < BLOCK; n++) v[n] = part * BLOCK + n < count ? plane[pixels[n]] : 0;
#pragma unroll
    for (int gap = 1; gap < GROUP; gap *= 2) {
        if (gap < count) haar_level(v, gap, part);
    }
#pragma unroll
    for (int n = 0; n < BLOCK; n++) space[place(part * BLOCK + n, i, j)] = v[n];
}

// Transforms block k with the seven threads beside this one, and leaves column `line` of its spectrum in `v`.
__device__ __forceinline__ void forward(float* space, int k, int line, float (&v)[BLOCK]) {
#pragma unroll
    for (int n = 0; n < BLOCK; n++) v[n] = space[place(k, line, n)];
    TRANSFORM::forward(v);
#pragma unroll
    for (int n = 0; n < BLOCK; n++) space[place(k, line, n)] = v[n];
    __syncwarp();
#pragma unroll
    for (int n = 0; n < BLOCK; n++) v[n] = space[place(k, n, line)];
    TRANSFORM::forward(v);
}

// Undoes `forward`, leaving the block in `space`.
__device__ __forceinline__ void inverse(float* space, int k, int line, float (&v)[BLOCK]) {
    TRANSFORM::inverse(v);
#pragma unroll
    for (int n = 0; n < BLOCK; n++) space[place(k, n, line)] = v[n];
    __syncwarp();
#pragma unroll
    for (int n = 0; n < BLOCK; n++) v[n] = space[place(k, line, n)];
    TRANSFORM::inverse(v);
#pragma unroll
    for (int n = 0; n < BLOCK; n++) space[place(k, line, n)] = v[n];
}

__device__ __forceinline__ float gain(float square, float noise) {
    if (RULE == Wiener) return __fdividef(square, square + noise);
    if (RULE == Soft) return square > noise ? 1 - sqrtf(__fdividef(noise, square)) : 0;
    return square > noise;
}

// Grid: one block for each group of each channel. A loop over channels would hold too many addresses in registers.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT / THREADS) filter(
    const float* __restrict__ noisy,     // (images, channels, height, width), like the pilot and the sums
    const float* __restrict__ pilot,     // read by the Wiener rule only
    const Corner* __restrict__ corners,  // (groups, group)
    const int* __restrict__ counts,      // (groups,): 0 or a power of two
    const float* __restrict__ variance,  // (images, channels, AREA): the noise's in each 2-D coefficient
    const float* __restrict__ typical,   // (images, channels): the mean of that
    const float* __restrict__ window,    // (BLOCK,)
    int groups_per_image, int channels, int height, int width, int group, float power, int weighted,
    Sum* estimate, Sum* weight) {
    __shared__ float space[SPACE];
    __shared__ float pilot_space[RULE == Wiener ? SPACE : 1];
    __shared__ float remaining_by_warp[THREADS / WARP];

    const int image_channel = blockIdx.x / groups_per_image;
    const int reference = image_channel / channels * groups_per_image + blockIdx.x % groups_per_image;
    const long long table = image_channel, plane = table * height * width;
    const int count = counts[reference];
    if (count == 0) return;
    const int j = threadIdx.x % BLOCK, part = threadIdx.x / BLOCK % PARTS, i = threadIdx.x / GROUP;  // across
    const int line = j, k = threadIdx.x / BLOCK;                                                      // within

    corners += (long long)reference * group;
    int pixels[BLOCK];
#pragma unroll
    for (int n = 0; n < BLOCK; n++) {
        const Corner corner = load(corners + min(part * BLOCK + n, count - 1));
        pixels[n] = (corner.y + i) * width + corner.x + j;
    }

    gather(noisy + plane, pixels, count, part, i, j, space);
    if (RULE == Wiener) gather(pilot + plane, pixels, count, part, i, j, pilot_space);
    __syncthreads();

    float v[BLOCK], pilots[BLOCK], remaining = 0;
    forward(space, k, line, v);
    if (RULE == Wiener) forward(pilot_space, k, line, pilots);
#pragma unroll
    for (int n = 0; n < BLOCK; n++) {
        const float noise = variance[table * AREA + n * BLOCK + line], guess = RULE == Wiener ? pilots[n] : v[n];
        const bool is_mean = n == 0 && threadIdx.x == 0;  // never shrunk, so that an offset changes nothing
        const float factor = is_mean ? 1 : gain(guess * guess, power * noise);
        v[n] *= factor;
        remaining += factor * factor * noise;
    }
    inverse(space, k, line, v);
#pragma unroll
    for (int gap = WARP / 2; gap; gap /= 2) remaining += __shfl_xor_sync(ALL_LANES, remaining, gap);
    if (threadIdx.x % WARP == 0) remaining_by_warp[threadIdx.x / WARP] = remaining;
    __syncthreads();

    // The less noise a group keeps, the more it counts.
    remaining = 0;
#pragma unroll
    for (int warp = 0; warp < THREADS / WARP; warp++) remaining += remaining_by_warp[warp];
    const float share = weighted ? __fdividef(typical[table], fmaxf(remaining, typical[table])) : 1;

    const float taper = window[i] * window[j];
#pragma unroll
    for (int n = 0; n < BLOCK; n++) v[n] = space[place(part * BLOCK + n, i, j)];
#pragma unroll
    for (int gap = GROUP / 2; gap; gap /= 2) {
        if (gap < count) haar_level(v, gap, part);
    }
#pragma unroll
    for (int n = 0; n < BLOCK; n++) {
        if (part * BLOCK + n >= count) break;
        const Corner corner = load(corners + part * BLOCK + n);  // again: to keep `pixels` would take eight registers
        add(estimate + plane + ((corner.y + i) * width + corner.x + j), v[n] * (share * taper), ESTIMATE_STEPS);
    }
    if (int(threadIdx.x) < count) {
        const Corner corner = load(corners + threadIdx.x);
        add(weight + plane + corner.y * width + corner.x, share, WEIGHT_STEPS);
    }
}
