// Ridge regression within groups of 64 blocks of 6x6, as `ridge.regress_groups` defines it. A thread block takes
// one channel of a group, and solves for it in shared memory. A block is one row of a matrix there.
//
//   products      a thread sums a 4x4 tile, from two 128-bit loads for each block
//   elimination   a thread keeps one row in registers: of the Gram matrix, or of the pilot, which so turns into U
#include "common.cuh"
#include "levels.cuh"

constexpr int SIDE = 6, PIXELS = SIDE * SIDE, GROUP = 64, FOURS = PIXELS / 4;
constexpr int THREADS = 128;
constexpr float PIXEL_FLOOR = 1e-6f * PIXELS;   // of a pixel's energy in the group: the least ridge that float32 can solve with

struct __align__(16) Row {
    float at[PIXELS];

    __device__ __forceinline__ float4& four(int n) { return reinterpret_cast<float4*>(at)[n]; }
};

// Adds `factor` times a row, from its four at `first` on, to values in registers.
__device__ __forceinline__ void add_row(float (&to)[PIXELS], float factor, Row& row, int first = 0) {
#pragma unroll
    for (int n = first; n < FOURS; n++) {
        const float4 v = row.four(n);
        to[4 * n] += factor * v.x, to[4 * n + 1] += factor * v.y, to[4 * n + 2] += factor * v.z, to[4 * n + 3] += factor * v.w;
    }
}

__device__ __forceinline__ void load_row(float (&to)[PIXELS], Row& row) {
#pragma unroll
    for (int n = 0; n < FOURS; n++) {
        const float4 v = row.four(n);
        to[4 * n] = v.x, to[4 * n + 1] = v.y, to[4 * n + 2] = v.z, to[4 * n + 3] = v.w;
    }
}

__device__ __forceinline__ void store_row(Row& row, const float (&from)[PIXELS], int first = 0) {
#pragma unroll
    for (int n = first; n < FOURS; n++) row.four(n) = make_float4(from[4 * n], from[4 * n + 1], from[4 * n + 2], from[4 * n + 3]);
}

// product = a' b, for two groups.
__device__ __forceinline__ void multiply(Row* a, Row* b, Row* product) {
    if (threadIdx.x >= FOURS * FOURS) return;
    const int down = threadIdx.x / FOURS, across = threadIdx.x % FOURS;
    float sums[4][4] = {};
#pragma unroll 4
    for (int k = 0; k < GROUP; k++) {
        const float4 left = a[k].four(down), right = b[k].four(across);
        const float factors[4] = {left.x, left.y, left.z, left.w};
#pragma unroll
        for (int i = 0; i < 4; i++) {
            sums[i][0] += factors[i] * right.x, sums[i][1] += factors[i] * right.y;
            sums[i][2] += factors[i] * right.z, sums[i][3] += factors[i] * right.w;
        }
    }
#pragma unroll
    for (int i = 0; i < 4; i++) product[4 * down + i].four(across) = make_float4(sums[i][0], sums[i][1], sums[i][2], sums[i][3]);
}

// Grid: one block for each group of each channel.
extern "C" __global__ void __launch_bounds__(THREADS, 4) regress(
    const float* __restrict__ noisy,     // (images, channels, height, width), like the pilot and the sums
    const float* __restrict__ pilot,
    const Corner* __restrict__ corners,  // (groups, GROUP)
    const float* __restrict__ ridges,    // (images, channels)
    const float* __restrict__ levels,    // if `levelled`: one for each thread block
    int levelled, int groups_per_image, int channels, int height, int width,
    Sum* estimate, Sum* weight) {        // the first sums changes to the pilot
    __shared__ Row pilots[GROUP], residuals[GROUP], square[PIXELS], means[2];
    __shared__ float inverse_pivots[PIXELS], shares[GROUP];
    __shared__ int starts[GROUP];

    const int t = threadIdx.x, table = blockIdx.x / groups_per_image;
    const long long reference = table / channels * groups_per_image + blockIdx.x % groups_per_image;
    const long long plane = (long long)table * height * width;
    noisy += plane, pilot += plane;
    if (t < GROUP) {
        const Corner corner = load(corners + reference * GROUP + t);
        starts[t] = corner.y * width + corner.x;
    }
    __syncthreads();

    // For moving blocks, a thread takes one pixel of every third.
    const int pixel = t % PIXELS, first = t < 3 * PIXELS ? t / PIXELS : GROUP, within = pixel / SIDE * width + pixel % SIDE;
    for (int k = first; k < GROUP; k += 3) {
        const float guess = pilot[starts[k] + within];
        pilots[k].at[pixel] = guess;
        residuals[k].at[pixel] = noisy[starts[k] + within] - guess;
    }
    __syncthreads();
    if (first < 2) {
        const Row* rows = first ? pilots : residuals;
        float total = 0;
        for (int k = 0; k < GROUP; k++) total += rows[k].at[pixel];
        means[first].at[pixel] = total / GROUP;
    }
    __syncthreads();
    for (int k = first; k < GROUP; k += 3) pilots[k].at[pixel] -= means[1].at[pixel];
    __syncthreads();
    multiply(pilots, pilots, square);
    __syncthreads();

    // What the floor adds to the ridge pulls towards the pilot, so that it smooths nothing more.
    const float level = levelled ? levels[blockIdx.x] : 1, asked = ridges[table] * level;
    const float asked_share = asked / (asked + PIXEL_FLOOR * square[pixel].at[pixel]);
    for (int k = first; k < GROUP; k += 3) residuals[k].at[pixel] -= means[0].at[pixel] - asked_share * pilots[k].at[pixel];
    const int gram_row = min(max(t - GROUP, 0), PIXELS - 1);
    const float ridge = asked + PIXEL_FLOOR * square[gram_row].at[gram_row];
    float row[PIXELS];
    load_row(row, t < GROUP ? pilots[t] : square[gram_row]);
    __syncthreads();

    float leaning = 0;
#pragma unroll
    for (int p = 0; p < PIXELS; p++) {
        const float mine = row[p];
        if (t == GROUP + p) {
            inverse_pivots[p] = 1 / (fmaxf(mine, 0) + ridge);
#pragma unroll
            for (int done = p / 4 * 4; done <= p; done++) row[done] = 0;  // so that those columns stay as they are
            store_row(square[p], row, p / 4);
        }
        __syncthreads();
        const float multiple = mine * inverse_pivots[p];
        add_row(row, -multiple, square[p], p / 4);
        leaning += mine * multiple;
    }
    if (t < GROUP) store_row(pilots[t], row), shares[t] = (levelled ? level_weight(level) : 1) / (1 + GROUP * leaning);
    __syncthreads();
    multiply(pilots, residuals, square);
    __syncthreads();

    if (t < GROUP) {
        float change[PIXELS] = {};
#pragma unroll
        for (int p = 0; p < PIXELS; p++) add_row(change, row[p] * inverse_pivots[p], square[p]);
        store_row(residuals[t], change);
        add(weight + plane + starts[t], shares[t], WEIGHT_STEPS);
    }
    __syncthreads();
    for (int k = first; k < GROUP; k += 3) {
        const float start = means[0].at[pixel] - asked_share * (pilot[starts[k] + within] - means[1].at[pixel]);
        add(estimate + plane + (starts[k] + within), (start + residuals[k].at[pixel]) * shares[k], ESTIMATE_STEPS);
    }
}
