// The mean statistics of one selection of blocks. Nothing is sorted and nothing is atomic: a quantile is
// found by halving the range of the keys' bits, and sums run in a fixed order.
#include "statistics.cuh"

constexpr int WARPS = THREADS / WARP;

// As in backends/statistics.py.
constexpr int MAX_BLOCKS = 4096;
constexpr float LEAST_CLIPPED = 0.2f;  // the share of blocks that is kept even if all have clipped pixels
constexpr float OUTLIER = 4;           // times the median

// A set of blocks is a word of *members* in each thread, with a bit for each of that thread's blocks.
constexpr int BLOCKS_PER_THREAD = MAX_BLOCKS / THREADS;
constexpr int COUNT_SPARE_BITS = 16;  // of a float that counts a block's pixels, which are always zero

template <typename T>
__device__ __forceinline__ T warp_total(T value) {
#pragma unroll
    for (int gap = WARP / 2; gap; gap /= 2) value += __shfl_xor_sync(ALL_LANES, value, gap);
    return value;
}

// The size of a set.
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

// One statistic of this thread's blocks, as *keys*: integers that order like the floats.
struct Ranking {
    unsigned keys[BLOCKS_PER_THREAD];

    static __device__ __forceinline__ unsigned of(float value) {
        const int bits = __float_as_int(value + 0.0f);  // the sum turns -0 into 0
        return bits ^ (bits >> 31 | 1u << 31);
    }

    // Undoes `of`, for a value that is not negative.
    static __device__ __forceinline__ float positive(unsigned key) { return __int_as_float(key ^ 1u << 31); }

    __device__ __forceinline__ Ranking(const float* row, int blocks) {
#pragma unroll
        for (int i = 0; i < BLOCKS_PER_THREAD; i++) {
            const unsigned block = i * THREADS + threadIdx.x;
            keys[i] = block < blocks ? of(row[block]) : ~0u;
        }
    }

    // The set of the blocks whose key is at most `last`.
    __device__ __forceinline__ unsigned up_to(unsigned last) const {
        unsigned members = 0;
#pragma unroll
        for (int i = 0; i < BLOCKS_PER_THREAD; i++) members |= unsigned(keys[i] <= last) << i;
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

// Grid: one thread block for each selection of each view.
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
    const int selection = blockIdx.x % selections;
    const int lane = threadIdx.x % WARP;
    statistics += (long long)(blockIdx.x / selections) * STATISTICS * blocks;
    table += (long long)blockIdx.x * COLUMNS;

    // Start from the blocks that are least clipped.
    const Ranking clipped(statistics + clipping[selection] * blocks, blocks);
    unsigned members = clipped.up_to(Ranking::of(UNUSABLE - 1));
    members &= clipped.up_to(max(clipped.quantile(members, LEAST_CLIPPED, COUNT_SPARE_BITS), Ranking::of(1)));

    // Keep those between two quantiles of brightness.
    const int low = 2 * selection;
    const int high = low + 1;
    if (brightness[low] > 0 || brightness[high] < 1) {
        const Ranking means(statistics, blocks);
        const unsigned darker = brightness[low] > 0 ? means.up_to(means.quantile(members, brightness[low])) : 0;
        members &= means.up_to(means.quantile(members, brightness[high])) & ~darker;
    }

    // Keep a share with the least texture, and drop the outliers by a second texture.
    const Ranking textures(statistics + texture[selection] * blocks, blocks);
    const unsigned last = textures.quantile(members, share[selection]);
    members &= textures.up_to(last);
    if (guard[selection]) {
        const Ranking second(statistics + guard[selection] * blocks, blocks);
        const float median = Ranking::positive(second.quantile(members, 0.5f));
        members &= second.up_to(Ranking::of(OUTLIER * median));
    }
    chosen[threadIdx.x] = members;
    const int total = count(members);
    if (threadIdx.x == 0) {
        table[COUNT] = total;
        table[LAST_TEXTURE] = total ? Ranking::positive(last) : 0;
    }

    // A warp averages one statistic at a time.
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
