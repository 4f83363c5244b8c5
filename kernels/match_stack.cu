// Block matching in a stack's folded guide, for blocks with a depth, along each reference's path through the planes.
//
//   warp    one reference, whose pixels and path it keeps in shared memory
//   lane    one column of candidates, at one shift along the path
//   round   32 columns. They are counted across the window, then down it, then through the shifts
#include "columns.cuh"

#ifndef DEPTH
#define DEPTH 2
#endif

constexpr int WARPS = 8;
constexpr int LONGEST_PATH = 2 * WARP;  // corners
constexpr int PLANE_WORDS = SIDE * WORDS;  // in one plane of a block

// Before sm_61 there is no instruction for products of bytes, and unpacked ones take many more registers.
#if __CUDA_ARCH__ >= 610
constexpr int RESIDENT_BLOCKS = 3;
#else
constexpr int RESIDENT_BLOCKS = 1;
#endif

// Grid: one thread block for each WARPS references.
extern "C" __global__ void __launch_bounds__(WARPS * WARP, RESIDENT_BLOCKS) match_stack(
    const unsigned* __restrict__ guide,  // (length, height, width / 4), under 2^31 pixels
    const int* __restrict__ starts,      // (reference_count,): each reference's first plane
    const Corner* __restrict__ paths,    // (reference_count, 2 * reach + DEPTH)
    const Key* __restrict__ numbers,     // (shifts, columns, COLUMN), as lanes take them; WORST below the window
    const int* __restrict__ displacements,  // by number: planes, rows and columns
    int reference_count, int length, int height, int width, int radius, int reach, int group, int number_mask,
    int* __restrict__ planes,            // (reference_count, group, DEPTH), like the corners
    Corner* __restrict__ corners,
    int* __restrict__ counts) {          // (reference_count,)
    __shared__ __align__(16) unsigned block_by_warp[WARPS][DEPTH * PLANE_WORDS];
    __shared__ Corner path_by_warp[WARPS][LONGEST_PATH];

    const int lane = threadIdx.x % WARP;
    const int warp = uniform_warp();
    const long long reference = (long long)blockIdx.x * WARPS + warp;
    if (reference >= reference_count) return;
    const int start = starts[reference];
    const int path_length = 2 * reach + DEPTH;
    const unsigned words = width / WORD_PIXELS;

    // Load the path, and then the reference's pixels.
    for (int i = lane; i < path_length; i += WARP) {
        const Corner corner = load(paths + reference * path_length + i);
        store(path_by_warp[warp] + i, corner.y, corner.x);
    }
    __syncwarp();
    const Corner* path = path_by_warp[warp] + reach;
    for (int i = lane; i < DEPTH * PLANE_WORDS; i += WARP) {
        const int z = i / PLANE_WORDS;
        const Corner corner = load(path + z);
        const unsigned* plane = guide + (start + z) * height * words;
        const int y = corner.y + i / WORDS % SIDE;
        const int x = corner.x + i % WORDS * WORD_PIXELS;
        block_by_warp[warp][i] = four_pixels(plane, height, words, y, x);
    }
    __syncwarp();

    // Only the shifts that stay inside the stack are searched.
    const unsigned across = 2 * radius + 1;
    const unsigned per_shift = (across + COLUMN - 1) / COLUMN * across;
    const int first_column = max(reach - start, 0) * per_shift;
    const int end_column = (reach + min(reach, length - DEPTH - start) + 1) * per_shift;
    const int rounds = (end_column - first_column + WARP - 1) / WARP;

    const Key bound = float_key(FARTHEST, number_mask, number_mask) + 1;
    Nearest<1> nearest;
    nearest.reset(bound);
    for (int turn = 0; turn < rounds; turn++) {
        const int wanted = first_column + middle_first(turn, rounds) * WARP + lane;
        const int column = min(wanted, end_column - 1);
        const int shift = column / per_shift - reach;
        const int dy = column % per_shift / across * COLUMN - radius;
        const int dx = column % per_shift % across - radius;

        unsigned distances[COLUMN] = {};
        int first_inside = 0;  // of the column's candidates, in every plane
        int last_inside = wanted < end_column ? COLUMN : -1;
#pragma unroll 1
        for (int z = 0; z < DEPTH; z++) {
            const Corner corner = load(path + shift + z);
            const int y = corner.y + dy;
            const unsigned x = min(unsigned(corner.x + dx), unsigned(width - SIDE));
            first_inside = max(first_inside, -y);
            last_inside = x == corner.x + dx ? min(last_inside, height - SIDE - y) : -1;
            const unsigned* top = settled(guide + (start + shift + z) * height * words + x / WORD_PIXELS);
            const auto start_of = [&](int line) { return top + min(unsigned(y + line), height - 1u) * words; };
            measure_column(block_by_warp[warp] + z * PLANE_WORDS, start_of, x, distances);
        }

        Key number[COLUMN];
        load_numbers(numbers, column, number);
        Key keys[COLUMN / OFFERED][OFFERED];
#pragma unroll
        for (int c = 0; c < COLUMN; c++) {
            const bool inside = c >= first_inside && c <= last_inside;
            keys[c / OFFERED][c % OFFERED] = inside ? float_key(distances[c], number[c], number_mask) : WORST;
        }
#pragma unroll
        for (int i = 0; i < COLUMN / OFFERED; i++) nearest.offer(keys[i], group, lane);
    }

    // The reference matches itself, so at least one is found.
    const int found = min(__popc(__ballot_sync(ALL_LANES, nearest.keys[0] < bound)), group);
    const int count = 1 << (31 - __clz(found));
    if (lane == 0) counts[reference] = count;
    const int* displacement = displacements + 3 * (lane < count ? nearest.keys[0] & number_mask : 0);
    for (int z = 0; z < DEPTH && lane < group; z++) {
        const Corner corner = load(path + displacement[0] + z);
        const long long place = (reference * group + lane) * DEPTH + z;
        planes[place] = start + displacement[0] + z;
        store(corners + place, corner.y + displacement[1], corner.x + displacement[2]);
    }
}
