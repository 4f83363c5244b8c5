// The fused route for 8x8 blocks: gather, transform, shrink, invert and aggregate. A thread block takes one
// channel of a group, which never leaves its registers and shared memory. Each thread holds eight values, in two roles:
//
//   across the group   one pixel of eight blocks: gather and Haar, and later inverse Haar and aggregate
//   within a block     one row, then one column: the 2-D transform, shrinkage, and the way back
//
// In a stack, each plane of a block of 8x8x2 counts as a block here, and so does a whole cube of 4x4x4.
#include "filter.cuh"

constexpr int UNIT_PLANES = DEPTH == 4 ? 4 : 1;
constexpr int THREADS = AREA * PARTS;
constexpr int WARPS = THREADS / WARP;

// In shared memory a row is two aligned halves, to be moved in two accesses. The padding spreads rows, columns
// and the pixels across the group over all 32 banks.
constexpr int RIGHT_HALF = 48;
constexpr int NEXT_BLOCK = 84;
constexpr int SPACE = GROUP * NEXT_BLOCK + 16;

// Where row i, column j of block k lies in shared memory.
__device__ __forceinline__ constexpr unsigned place(unsigned k, unsigned i, unsigned j) {
    return k * NEXT_BLOCK + k / BLOCK * (16 / PARTS) + i * HALF + j % HALF + j / HALF * RIGHT_HALF;
}

__device__ __forceinline__ void store_row(float* row, const float (&v)[BLOCK]) {
    *reinterpret_cast<float4*>(row) = pack(v);
    *reinterpret_cast<float4*>(row + RIGHT_HALF) = pack(v + HALF);
}

// How far the pixel in row i, column j lies from its block's corner. backends/cubes.py lays a cube out as 8x8.
__device__ __forceinline__ int offset_in_block(unsigned i, unsigned j, int width, int next_plane) {
    if (DEPTH != 4) return i * width + j;
    return i / 2 * next_plane + (i % 2 ? 3 - j / 4 : j / 4) * width + j % 4;
}

// Gathers one pixel of this thread's eight blocks, and leaves its Haar coefficients in shared memory.
__device__ __forceinline__ void gather(const float* pixel, const int (&starts)[BLOCK], int part, float* across) {
    float v[BLOCK];
#pragma unroll
    for (int n = 0; n < BLOCK; n++) v[n] = __ldg(pixel + starts[n]);
    haar(v, part);
#pragma unroll
    for (int n = 0; n < BLOCK; n++) across[n * NEXT_BLOCK] = v[n];
}

// Transforms a block with the seven threads beside this one, and leaves one column of its spectrum in `v`.
__device__ __forceinline__ void forward(float* row, const float* column, float (&v)[BLOCK]) {
    load_eight<float4>(row, RIGHT_HALF, v);
    TRANSFORM::analyse(v);
    store_row(row, v);
    __syncwarp();
#pragma unroll
    for (int n = 0; n < BLOCK; n++) v[n] = column[n * HALF];
    TRANSFORM::analyse_column(v);
}

// Undoes `forward`, leaving the block in shared memory.
__device__ __forceinline__ void inverse(float* row, float* column, float (&v)[BLOCK]) {
    TRANSFORM::synthesise_column(v);
#pragma unroll
    for (int n = 0; n < BLOCK; n++) column[n * HALF] = v[n];
    __syncwarp();
    load_eight<float4>(row, RIGHT_HALF, v);
    TRANSFORM::synthesise(v);
    store_row(row, v);
}

// Grid: one thread block for each group of each channel.
// A loop over channels would hold too many addresses in registers.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_THREADS / THREADS) filter(
    const float* __restrict__ noisy,     // (images, channels, height, width), like the pilot and the sums
    const float* __restrict__ pilot,     // read by the Wiener rule only
    const Corner* __restrict__ corners,  // (groups, group)
    const int* __restrict__ planes,      // the same, in a stack
    const int* __restrict__ counts,      // (groups,): 0 or a power of two
    const float* __restrict__ variance,  // (images, channels, AREA): the noise's in each 2-D coefficient, by columns
    const float* __restrict__ typical,   // (images, channels): the mean of that
    const float* __restrict__ window,    // (BLOCK, BLOCK)
    const float* __restrict__ levels,    // if `has_levels`: one for each thread block
    int groups_per_image, unsigned by_groups, int groups_shift, unsigned by_channels, int channels_shift,
    int height, int width, int next_plane, int group, float power, int weighted, int has_levels,
    Sum* estimate, Sum* weight) {
    __shared__ __align__(16) float space[SPACE];
    __shared__ __align__(16) float pilot_space[RULE == Wiener ? SPACE : 1];
    __shared__ __align__(16) int starts_by_warp[WARPS][GROUP];  // a copy for each saves a barrier
    __shared__ float remaining_by_warp[WARPS];

    const unsigned batch_channel = divide(blockIdx.x, by_groups, groups_shift);
    const unsigned image = divide(batch_channel, by_channels, channels_shift);
    const unsigned reference = blockIdx.x + (image - batch_channel) * groups_per_image;
    const int count = counts[reference] * UNITS;
    if (count == 0) return;
    const unsigned lane = threadIdx.x % WARP;
    const unsigned warp = threadIdx.x / WARP;

    // Across the group, a thread has pixel (i, j) of the blocks of one part. Within block k, it has one line.
    const unsigned j = threadIdx.x % BLOCK;
    const unsigned part = threadIdx.x / BLOCK % PARTS;
    const unsigned i = threadIdx.x / GROUP;
    const unsigned line = j;
    const unsigned k = threadIdx.x / BLOCK;
    const unsigned across = place(part * BLOCK, i, j);
    const unsigned row = place(k, line, 0);
    const unsigned column = place(k, 0, line);
    const int doublings = doublings_to_fill(count);
    const float repeats = 1 << doublings;

    // Each lane finds where one block starts, and tells its warp.
    const unsigned rank = lane % GROUP / UNITS >> doublings;
    const unsigned long long entry = (unsigned long long)reference * group + rank * UNITS * UNIT_PLANES + lane % UNITS;
    const Corner corner = load(corners + entry);
    const int start = corner.y * width + corner.x + (DEPTH ? planes[entry] * next_plane : 0);
    if (lane < GROUP) starts_by_warp[warp][lane] = start;
    __syncwarp();
    int starts[BLOCK];
    load_eight<int4>(starts_by_warp[warp] + part * BLOCK, HALF, starts);

    const int within = offset_in_block(i, j, width, next_plane);
    const unsigned long long channel_start = (unsigned long long)batch_channel * unsigned(height * width);
    const unsigned long long pixel = channel_start + within;
    gather(settled(noisy + pixel), starts, part, space + across);
    if (RULE == Wiener) gather(settled(pilot + pixel), starts, part, pilot_space + across);
    __syncthreads();

    // Transform, shrink and invert.
    float v[BLOCK];
    float pilots[BLOCK];
    float noise[BLOCK];
    float remaining = 0;  // variance of the noise that the gains let through
    forward(space + row, space + column, v);
    if (RULE == Wiener) forward(pilot_space + row, pilot_space + column, pilots);
    load_eight<float4>(variance + (unsigned long long)batch_channel * AREA + line * BLOCK, HALF, noise);
    const float level = has_levels ? levels[blockIdx.x] : 1;
    const float scale = power * level * repeats * haar_square(k) * TRANSFORM::square(line);
#pragma unroll
    for (int n = 0; n < BLOCK; n++) {
        const float guess = RULE == Wiener ? pilots[n] : v[n];
        const bool is_mean = n == 0 && threadIdx.x == 0;  // never shrunk, so that an offset changes nothing
        const float factor = is_mean ? 1 : gain(guess, scale * TRANSFORM::square(n) * noise[n]);
        v[n] *= factor;
        remaining += passed(factor) * noise[n];
    }
    inverse(space + row, space + column, v);
#pragma unroll
    for (int gap = WARP / 2; gap; gap /= 2) remaining += __shfl_xor_sync(ALL_LANES, remaining, gap);
    if (lane == 0) remaining_by_warp[warp] = remaining;
    __syncthreads();

    // Weigh and aggregate.
    remaining = 0;
#pragma unroll
    for (int other = 0; other < WARPS; other++) remaining += remaining_by_warp[other];
    float share = weight_of_place(remaining, typical[batch_channel], repeats, weighted);
    if (has_levels && weighted) share *= level_weight(level);

#pragma unroll
    for (int n = 0; n < BLOCK; n++) v[n] = space[across + n * NEXT_BLOCK];
    inverse_haar(v, part, share * window[i * BLOCK + j]);
    // The starts are loaded again, since to keep them would take eight registers.
    load_eight<int4>(starts_by_warp[warp] + part * BLOCK, HALF, starts);
    Sum* const target = settled(estimate + pixel);
#pragma unroll
    for (int n = 0; n < BLOCK; n++) add(target + starts[n], v[n], ESTIMATE_SCALE);
    if (threadIdx.x < GROUP * UNIT_PLANES) {
        const unsigned to_plane = DEPTH == 4 ? threadIdx.x / GROUP * next_plane : 0;
        add(weight + channel_start + (start + to_plane), share, WEIGHT_SCALE);
    }
}
