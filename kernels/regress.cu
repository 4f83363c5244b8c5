// Ridge regression within groups of 64 blocks of 6x6, as backends/ridge.py defines it. A thread block takes one channel
// of a group, and solves for it in shared memory. A block is one row of a matrix there. A thread has three roles:
//
//   moving blocks   it takes one pixel of every third block
//   products        it sums a square of 4x4 entries, from two 128-bit loads for each block
//   elimination     it keeps one row in registers: of the Gram matrix, or of the pilot, which so turns into U
#include "common.cuh"
#include "levels.cuh"

constexpr int SIDE = 6;
constexpr int PIXELS = SIDE * SIDE;
constexpr int FOURS = PIXELS / 4;  // 128-bit accesses to a row
constexpr int GROUP = 64;
constexpr int THREADS = 128;
constexpr int BLOCKS_AT_ONCE = THREADS / PIXELS;  // that are moved

// The least ridge that float32 can solve with, as a share of a pixel's energy in the group.
constexpr float PIXEL_FLOOR = 1e-6f * PIXELS;

constexpr int OF_RESIDUALS = 0;  // the two rows of `means`
constexpr int OF_PILOTS = 1;

struct __align__(16) Row {
    float at[PIXELS];

    __device__ __forceinline__ float4& four(int n) { return reinterpret_cast<float4*>(at)[n]; }
};

// Adds `factor` times a row, from its `first_four` on, to values in registers.
__device__ __forceinline__ void add_row(float (&to)[PIXELS], float factor, Row& row, int first_four = 0) {
#pragma unroll
    for (int n = first_four; n < FOURS; n++) {
        const float4 v = row.four(n);
        to[4 * n] += factor * v.x;
        to[4 * n + 1] += factor * v.y;
        to[4 * n + 2] += factor * v.z;
        to[4 * n + 3] += factor * v.w;
    }
}

__device__ __forceinline__ void load_row(float (&to)[PIXELS], Row& row) {
#pragma unroll
    for (int n = 0; n < FOURS; n++) unpack(row.four(n), to + 4 * n);
}

__device__ __forceinline__ void store_row(Row& row, const float (&from)[PIXELS], int first_four = 0) {
#pragma unroll
    for (int n = first_four; n < FOURS; n++) row.four(n) = pack(from + 4 * n);
}

// product = a' b, for two groups.
__device__ __forceinline__ void multiply(Row* a, Row* b, Row* product) {
    if (threadIdx.x >= FOURS * FOURS) return;
    const int down = threadIdx.x / FOURS;
    const int across = threadIdx.x % FOURS;
    float sums[4][4] = {};
#pragma unroll 4
    for (int k = 0; k < GROUP; k++) {
        const float4 left = a[k].four(down);
        const float4 right = b[k].four(across);
        const float factors[4] = {left.x, left.y, left.z, left.w};
#pragma unroll
        for (int i = 0; i < 4; i++) {
            sums[i][0] += factors[i] * right.x;
            sums[i][1] += factors[i] * right.y;
            sums[i][2] += factors[i] * right.z;
            sums[i][3] += factors[i] * right.w;
        }
    }
#pragma unroll
    for (int i = 0; i < 4; i++) product[4 * down + i].four(across) = pack(sums[i]);
}

// Grid: one thread block for each group of each channel.
extern "C" __global__ void __launch_bounds__(THREADS, 4) regress(
    const float* __restrict__ noisy,     // (images, channels, height, width), like the pilot and the sums
    const float* __restrict__ pilot,
    const Corner* __restrict__ corners,  // (groups, GROUP)
    const float* __restrict__ ridges,    // (images, channels)
    const float* __restrict__ levels,    // if `has_levels`: one for each thread block
    int has_levels, int groups_per_image, int channels, int height, int width,
    Sum* estimate, Sum* weight) {        // the first sums changes to the pilot
    __shared__ Row pilots[GROUP];
    __shared__ Row residuals[GROUP];  // noisy less pilot, and at the end each block's change
    __shared__ Row square[PIXELS];    // the Gram matrix, then its pivot rows, then U' times the residuals
    __shared__ Row means[2];
    __shared__ float inverse_pivots[PIXELS];
    __shared__ float block_weights[GROUP];
    __shared__ int starts[GROUP];

    const int thread = threadIdx.x;
    const int batch_channel = blockIdx.x / groups_per_image;
    const long long reference = batch_channel / channels * groups_per_image + blockIdx.x % groups_per_image;
    const long long channel_start = (long long)batch_channel * height * width;
    noisy += channel_start;
    pilot += channel_start;
    if (thread < GROUP) {
        const Corner corner = load(corners + reference * GROUP + thread);
        starts[thread] = corner.y * width + corner.x;
    }
    __syncthreads();

    // Gather the blocks. The spare threads start past the group's end.
    const int pixel = thread % PIXELS;
    const int first_block = thread < BLOCKS_AT_ONCE * PIXELS ? thread / PIXELS : GROUP;
    const int within = pixel / SIDE * width + pixel % SIDE;
    for (int k = first_block; k < GROUP; k += BLOCKS_AT_ONCE) {
        const float guess = pilot[starts[k] + within];
        pilots[k].at[pixel] = guess;
        residuals[k].at[pixel] = noisy[starts[k] + within] - guess;
    }
    __syncthreads();

    // Find both means, centre the pilot, and form its Gram matrix.
    if (first_block < 2) {
        const Row* rows = first_block == OF_RESIDUALS ? residuals : pilots;
        float sum = 0;
        for (int k = 0; k < GROUP; k++) sum += rows[k].at[pixel];
        means[first_block].at[pixel] = sum / GROUP;
    }
    __syncthreads();
    for (int k = first_block; k < GROUP; k += BLOCKS_AT_ONCE) pilots[k].at[pixel] -= means[OF_PILOTS].at[pixel];
    __syncthreads();
    multiply(pilots, pilots, square);
    __syncthreads();

    // What the floor adds to the ridge pulls towards the pilot, so that it smooths nothing more.
    const float level = has_levels ? levels[blockIdx.x] : 1;
    const float asked_ridge = ridges[batch_channel] * level;
    const float asked_share = asked_ridge / (asked_ridge + PIXEL_FLOOR * square[pixel].at[pixel]);
    for (int k = first_block; k < GROUP; k += BLOCKS_AT_ONCE) {
        residuals[k].at[pixel] -= means[OF_RESIDUALS].at[pixel] - asked_share * pilots[k].at[pixel];
    }

    // Eliminate. The first GROUP threads hold the pilot's rows, and the next PIXELS those of the Gram matrix.
    const int gram_row = clamp(thread - GROUP, 0, PIXELS - 1);
    const float ridge = asked_ridge + PIXEL_FLOOR * square[gram_row].at[gram_row];
    float row[PIXELS];
    load_row(row, thread < GROUP ? pilots[thread] : square[gram_row]);
    __syncthreads();
    float leverage = 0;  // how much the block's estimate leans on the block itself, and so keeps its noise
#pragma unroll
    for (int p = 0; p < PIXELS; p++) {
        const float entry = row[p];
        if (thread == GROUP + p) {
            inverse_pivots[p] = 1 / (fmaxf(entry, 0) + ridge);
#pragma unroll
            for (int done = p / 4 * 4; done <= p; done++) row[done] = 0;  // so that those columns stay as they are
            store_row(square[p], row, p / 4);
        }
        __syncthreads();
        const float multiple = entry * inverse_pivots[p];
        add_row(row, -multiple, square[p], p / 4);
        leverage += entry * multiple;
    }
    if (thread < GROUP) {
        store_row(pilots[thread], row);
        block_weights[thread] = (has_levels ? level_weight(level) : 1) / (1 + GROUP * leverage);
    }
    __syncthreads();

    // Multiply the residuals by U U'.
    multiply(pilots, residuals, square);
    __syncthreads();
    if (thread < GROUP) {
        float change[PIXELS] = {};
#pragma unroll
        for (int p = 0; p < PIXELS; p++) add_row(change, row[p] * inverse_pivots[p], square[p]);
        store_row(residuals[thread], change);
        add(weight + channel_start + starts[thread], block_weights[thread], WEIGHT_SCALE);
    }
    __syncthreads();

    // Put back what was taken from the residuals, and aggregate.
    for (int k = first_block; k < GROUP; k += BLOCKS_AT_ONCE) {
        const float mean_residual = means[OF_RESIDUALS].at[pixel];
        const float centred_pilot = pilot[starts[k] + within] - means[OF_PILOTS].at[pixel];
        const float taken = mean_residual - asked_share * centred_pilot;
        Sum* const target = estimate + channel_start + (starts[k] + within);
        add(target, (taken + residuals[k].at[pixel]) * block_weights[k], ESTIMATE_SCALE);
    }
}
