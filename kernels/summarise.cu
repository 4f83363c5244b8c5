// The mean statistics of one selection of blocks. Nothing is sorted and nothing is atomic: a quantile is
// found by halving the range of the keys' bits, and sums run in a fixed order.
#include "statistics.cuh"

constexpr int MOST_BLOCKS = 4096, WARPS = THREADS / WARP;
constexpr int EACH = MOST_BLOCKS / THREADS;  // blocks of a thread; it has a bit for each
constexpr float LEAST_CLIPPED = 0.2f, OUTLIER = 4;

template <typename T>
__device__ __forceinline__ T warp_total(T value) {
#pragma unroll
    for (int gap = WARP / 2; gap; gap /= 2) value += __shfl_xor_sync(ALL_LANES, value, gap);
    return value;
}

// How many bits all the threads have.
static __device__ int count(unsigned members) {
    __shared__ int by_warp[WARPS];
    const int own = warp_total(__popc(members));
    __syncthreads();
    if (threadIdx.x % WARP == 0) by_warp[threadIdx.x / WARP] = own;
    __syncthreads();
    int total = 0;
#pragma unroll
    for (int warp = 0; warp < WARPS; warp++) total += by_warp[warp];
    return total;
}

// One statistic of this thread's blocks, as whole numbers that order like the floats.
struct Keys {
    unsigned keys[EACH];

    static __device__ __forceinline__ unsigned of(float value) {
        const int bits = __float_as_int(value + 0.0f);
        return bits ^ (bits >> 31 | 1u << 31);
    }

    static __device__ __forceinline__ float positive(unsigned key) { return __int_as_float(key ^ 1u << 31); }

    __device__ __forceinline__ Keys(const float* row, int blocks) {
#pragma unroll
        for (int i = 0; i < EACH; i++) keys[i] = i * THREADS + threadIdx.x < blocks ? of(row[i * THREADS + threadIdx.x]) : ~0u;
    }

    __device__ __forceinline__ unsigned up_to(unsigned last) const {
        unsigned members = 0;
#pragma unroll
        for (int i = 0; i < EACH; i++) members |= unsigned(keys[i] <= last) << i;
        return members;
    }

    // The last key within a share of the members. The lowest `spare` bits are known not to matter.
    __device__ __forceinline__ unsigned quantile(unsigned members, float share, int spare = 0) const {
        const int wanted = max(1, int(ceilf(count(members) * share)));
        unsigned last = ~0u;
#pragma unroll 1
        for (int bit = 31; bit >= spare; bit--) {
            if (count(members & up_to(last ^ 1u << bit)) >= wanted) last ^= 1u << bit;
        }
        return last;
    }
};

// Grid: one block for each selection of each view.
extern "C" __global__ void __launch_bounds__(THREADS) summarise(
    const float* __restrict__ statistics,  // (views, STATISTICS, blocks)
    const int* __restrict__ clipping,      // (selections,), like `texture`, `share` and `guard`
    const float* __restrict__ brightness,  // (selections, 2)
    const int* __restrict__ texture,
    const float* __restrict__ share,
    const int* __restrict__ guard,
    int blocks, int selections,
    float* __restrict__ table) {           // (views, selections, COLUMNS)
    __shared__ unsigned chosen[THREADS];
    const int s = blockIdx.x % selections, lane = threadIdx.x % WARP;
    statistics += (long long)(blockIdx.x / selections) * STATISTICS * blocks;
    table += (long long)blockIdx.x * COLUMNS;

    const Keys clipped(statistics + clipping[s] * blocks, blocks);
    unsigned members = clipped.up_to(Keys::of(UNUSABLE - 1));
    members &= clipped.up_to(max(clipped.quantile(members, LEAST_CLIPPED, 16), Keys::of(1)));
    if (brightness[2 * s] > 0 || brightness[2 * s + 1] < 1) {
        const Keys means(statistics, blocks);
        const unsigned darker = brightness[2 * s] > 0 ? means.up_to(means.quantile(members, brightness[2 * s])) : 0;
        members &= means.up_to(means.quantile(members, brightness[2 * s + 1])) & ~darker;
    }
    const Keys textures(statistics + texture[s] * blocks, blocks);
    const unsigned last = textures.quantile(members, share[s]);
    members &= textures.up_to(last);
    if (guard[s]) {
        const Keys second(statistics + guard[s] * blocks, blocks);
        members &= second.up_to(Keys::of(OUTLIER * Keys::positive(second.quantile(members, 0.5f))));
    }
    chosen[threadIdx.x] = members;
    const int total = count(members);
    if (threadIdx.x == 0) table[COUNT] = total, table[LAST_TEXTURE] = total ? Keys::positive(last) : 0;

    for (int row = threadIdx.x / WARP; row < STATISTICS; row += WARPS) {
        float sum = 0;
        for (int owner = lane; owner < THREADS; owner += WARP) {
            for (unsigned left = chosen[owner]; left; left &= left - 1) {
                sum += statistics[row * blocks + (__ffs(left) - 1) * THREADS + owner];
            }
        }
        sum = warp_total(sum);
        if (lane == 0) table[row] = sum / max(total, 1);
    }
}
