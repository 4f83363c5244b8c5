// Motion in a video: where each *motion tile* of a smoothed, folded guide is in the next frame.
//
// A thread block takes one tile, and smooths it and its search area into shared memory. Each thread then measures
// one column of candidates: lanes go across the window, and warps down it.
#include "columns.cuh"

#ifndef RADIUS
#define RADIUS 15
#endif

constexpr int MOTION_TILE = 16;  // pixels from one tile to the next
constexpr int ACROSS = 2 * RADIUS + 1;
constexpr int WARPS = (ACROSS + COLUMN - 1) / COLUMN;
constexpr int THREADS = WARPS * WARP;
constexpr int MARGIN = (RADIUS + WORD_PIXELS - 1) / WORD_PIXELS * WORD_PIXELS;  // the area starts at a whole word
constexpr int AREA_HEIGHT = WARPS * COLUMN + SIDE - 1;
constexpr int AREA_WORDS = (2 * MARGIN + SIDE) / WORD_PIXELS;
static_assert(ACROSS <= WARP, "a warp spans the window");

// The rounded means of 3x3 around the four pixels of a word. The frame's edges are repeated.
__device__ __forceinline__ unsigned smoothed(const unsigned* frame, int height, int words, int y, int word) {
    constexpr unsigned EVEN_BYTES = 0x00ff00ff;
    word = clamp(word, 0, words - 1);
    unsigned sums[2] = {};  // around pixels 0 and 2, and around 1 and 3, in 16 bits each
#pragma unroll
    for (int i = -1; i <= 1; i++) {
        const unsigned* here = frame + clamp(y + i, 0, height - 1) * words + word;
        const unsigned before = word > 0 ? here[-1] : here[0] << 24;
        const unsigned after = word < words - 1 ? here[1] : here[0] >> 24;
        const unsigned pairs = (here[0] & EVEN_BYTES) + (here[0] >> 8 & EVEN_BYTES);
        sums[0] += pairs + (__funnelshift_r(before, here[0], 24) & EVEN_BYTES);
        sums[1] += pairs + (__funnelshift_r(here[0], after, 16) & EVEN_BYTES);
    }
    unsigned means = 0;
#pragma unroll
    for (int n = 0; n < WORD_PIXELS; n++) {
        const unsigned sum = sums[n % 2] >> n / 2 * 16 & 0xffff;
        const unsigned mean = (sum + 4) / 9;  // to the nearest
        means |= mean << 8 * n;
    }
    return means;
}

__device__ __forceinline__ int magnitude(int value) { return max(value, -value); }

// Grid: one thread block for each tile of each frame but the last.
extern "C" __global__ void __launch_bounds__(THREADS, 4) match_tiles(
    const unsigned* __restrict__ guide,  // (frames, height, width / 4)
    const Key* __restrict__ numbers,     // (WARPS, ACROSS, COLUMN); WORST below the window
    const int* __restrict__ displacements,  // by number: planes, rows and columns
    int height, int width, int rows, int columns, int number_mask, float reluctance,
    Corner* __restrict__ motion) {       // (frames - 1, rows, columns)
    __shared__ __align__(16) unsigned tile[SIDE * WORDS];
    __shared__ unsigned area[AREA_HEIGHT * AREA_WORDS];
    __shared__ Key best_by_warp[WARPS];

    const int words = width / WORD_PIXELS;
    const int top = min(int(blockIdx.x / columns % rows * MOTION_TILE), height - SIDE);
    const int left = min(int(blockIdx.x % columns * MOTION_TILE), width - SIDE);
    const unsigned* frame = settled(guide + (long long)(blockIdx.x / columns / rows) * height * words);
    const unsigned* next_frame = settled(frame + height * words);
    for (int i = threadIdx.x; i < SIDE * WORDS; i += THREADS) {
        tile[i] = smoothed(frame, height, words, top + i / WORDS, left / WORD_PIXELS + i % WORDS);
    }
    for (int i = threadIdx.x; i < AREA_HEIGHT * AREA_WORDS; i += THREADS) {
        const int y = top - RADIUS + i / AREA_WORDS;
        const int word = (left - MARGIN) / WORD_PIXELS + i % AREA_WORDS;
        area[i] = smoothed(next_frame, height, words, y, word);
    }
    __syncthreads();

    const int lane = threadIdx.x % WARP;
    const int warp = threadIdx.x / WARP;
    const int dx = min(lane, ACROSS - 1) - RADIUS;  // spare lanes repeat the last
    const unsigned* candidates = area + warp * COLUMN * AREA_WORDS + (MARGIN + dx) / WORD_PIXELS;
    unsigned distances[COLUMN] = {};
    measure_column(tile, [&](int line) { return candidates + line * AREA_WORDS; }, MARGIN + dx, distances);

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
    const int* displacement = displacements + 3 * (best & number_mask);
    // Unlike a corner, a displacement may be negative.
    store(motion + blockIdx.x, displacement[1] & 0xffff, displacement[2] & 0xffff);
}
