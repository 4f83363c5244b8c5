// Motion in a video: where each tile of a smoothed, folded guide is in the next frame.
//
// A thread block takes one tile, and smooths it and its search area into shared memory. Each thread then measures
// one column of candidates: lanes go across the window, and warps down it.
#include "columns.cuh"

#ifndef RADIUS
#define RADIUS 15
#endif

constexpr int TILE = 16;  // pixels from one tile to the next
constexpr int ACROSS = 2 * RADIUS + 1;
constexpr int WARPS = (ACROSS + COLUMN - 1) / COLUMN;
constexpr int THREADS = WARPS * WARP;
constexpr int MARGIN = (RADIUS + CELL - 1) / CELL * CELL;  // the area starts at a whole word
constexpr int AREA_HEIGHT = WARPS * COLUMN + SIDE - 1;
constexpr int AREA_WORDS = (2 * MARGIN + SIDE) / CELL;
static_assert(ACROSS <= WARP, "a warp spans the window");

// The rounded means of 3x3 around the four pixels of a word. The frame's edges are repeated.
__device__ __forceinline__ unsigned smoothed(const unsigned* frame, int height, int words, int y, int word) {
    constexpr unsigned EVEN_BYTES = 0x00ff00ff;
    word = min(max(word, 0), words - 1);
    unsigned sums[2] = {};  // around pixels 0 and 2, and around 1 and 3, in 16 bits each
#pragma unroll
    for (int i = -1; i <= 1; i++) {
        const unsigned* here = frame + min(max(y + i, 0), height - 1) * words + word;
        const unsigned before = word > 0 ? here[-1] : here[0] << 24;
        const unsigned after = word < words - 1 ? here[1] : here[0] >> 24;
        const unsigned pairs = (here[0] & EVEN_BYTES) + (here[0] >> 8 & EVEN_BYTES);
        sums[0] += pairs + (__funnelshift_r(before, here[0], 24) & EVEN_BYTES);
        sums[1] += pairs + (__funnelshift_r(here[0], after, 16) & EVEN_BYTES);
    }
    unsigned means = 0;
#pragma unroll
    for (int n = 0; n < CELL; n++) {
        const unsigned sum = sums[n % 2] >> n / 2 * 16 & 0xffff;
        means |= (sum + 4) / 9 << 8 * n;
    }
    return means;
}

__device__ __forceinline__ int magnitude(int value) { return max(value, -value); }

// Grid: one block for each tile of each frame but the last.
extern "C" __global__ void __launch_bounds__(THREADS, 4) match_tiles(
    const unsigned* __restrict__ guide,  // (frames, height, width / 4)
    const Key* __restrict__ numbers,     // (WARPS, ACROSS, COLUMN); WORST below the window
    const int* __restrict__ steps,       // by number: planes, rows and columns
    int height, int width, int rows, int columns, int number_mask, float reluctance,
    Corner* __restrict__ motion) {       // (frames - 1, rows, columns)
    __shared__ __align__(16) unsigned tile[SIDE * WORDS];
    __shared__ unsigned area[AREA_HEIGHT * AREA_WORDS];
    __shared__ Key best_by_warp[WARPS];

    const int words = width / CELL;
    const int top = min(int(blockIdx.x / columns % rows * TILE), height - SIDE);
    const int left = min(int(blockIdx.x % columns * TILE), width - SIDE);
    const unsigned* frame = settled(guide + (long long)(blockIdx.x / columns / rows) * height * words);
    const unsigned* next_frame = settled(frame + height * words);
    for (int i = threadIdx.x; i < SIDE * WORDS; i += THREADS) {
        tile[i] = smoothed(frame, height, words, top + i / WORDS, left / CELL + i % WORDS);
    }
    for (int i = threadIdx.x; i < AREA_HEIGHT * AREA_WORDS; i += THREADS) {
        area[i] = smoothed(next_frame, height, words, top - RADIUS + i / AREA_WORDS, (left - MARGIN) / CELL + i % AREA_WORDS);
    }
    __syncthreads();

    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    const int dx = min(lane, ACROSS - 1) - RADIUS;  // spare lanes repeat the last
    const unsigned* theirs = area + warp * COLUMN * AREA_WORDS + (MARGIN + dx) / CELL;
    unsigned distances[COLUMN] = {};
    measure_column(tile, [&](int line) { return theirs + line * AREA_WORDS; }, MARGIN + dx, distances);

    Key number[COLUMN];
    load_numbers(numbers, warp * ACROSS + RADIUS + dx, number);
    Key best = WORST;
#pragma unroll
    for (int c = 0; c < COLUMN; c++) {
        const int dy = warp * COLUMN + c - RADIUS;
        const bool inside = unsigned(top + dy) <= height - SIDE && unsigned(left + dx) <= width - SIDE;
        const float penalty = (magnitude(dy) + magnitude(dx)) * reluctance;
        if (inside) best = min(best, float_key(distances[c] + penalty, number[c], number_mask));
    }
#pragma unroll
    for (int gap = WARP / 2; gap; gap /= 2) best = min(best, __shfl_xor_sync(ALL_LANES, best, gap));
    if (lane == 0) best_by_warp[warp] = best;
    __syncthreads();

    if (threadIdx.x > 0) return;
#pragma unroll
    for (int other = 1; other < WARPS; other++) best = min(best, best_by_warp[other]);
    const int* step = steps + 3 * (best & number_mask);
    store(motion + blockIdx.x, step[1] & 0xffff, step[2] & 0xffff);  // these may be negative, as no corner is
}
