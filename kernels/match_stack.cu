// Block matching in a stack, for blocks with a depth, along each reference's path through the planes.
//
// A warp takes one reference, and keeps its values and its path in shared memory. Lanes then take neighbouring
// candidates, as in match_at, so that each value is one broadcast and a few coalesced loads.
#include "selection.cuh"

#ifndef SIDE
#define SIDE 8
#endif
#ifndef DEPTH
#define DEPTH 2
#endif

constexpr int WARPS = 8;
constexpr int LONGEST_PATH = 2 * WARP;
constexpr float FARTHEST = 1ll << 35;  // no distance above this is ever accepted

// Grid: one block for each WARPS references.
extern "C" __global__ void __launch_bounds__(WARPS * WARP, 3) match_stack(
    const float* __restrict__ guide,      // (length, height, width), under 2^31 values
    const int* __restrict__ starts,       // (total,): each reference's first plane
    const Corner* __restrict__ paths,     // (total, 2 * reach + DEPTH)
    const int* __restrict__ numbers,      // (shifts, side, side), like the penalties
    const float* __restrict__ penalties,
    const int* __restrict__ steps,        // by number: planes, rows and columns
    int total, int length, int height, int width, int radius, int reach, int first_shift, int shifts,
    int group, int number_mask,
    int* __restrict__ planes,             // (total, group, DEPTH), like the corners
    Corner* __restrict__ corners,
    int* __restrict__ counts) {           // (total,)
    __shared__ float values[WARPS][DEPTH * SIDE * SIDE];
    __shared__ Corner path_by_warp[WARPS][LONGEST_PATH];

    const int lane = threadIdx.x % WARP, warp = uniform_warp();
    const long long reference = (long long)blockIdx.x * WARPS + warp;
    if (reference >= total) return;
    const int start = starts[reference], steps_along = 2 * reach + DEPTH, side = 2 * radius + 1;
    for (int i = lane; i < steps_along; i += WARP) {
        const Corner corner = load(paths + reference * steps_along + i);
        store(path_by_warp[warp] + i, corner.y, corner.x);
    }
    __syncwarp();
    const Corner* path = path_by_warp[warp] + reach;
    for (int i = lane; i < DEPTH * SIDE * SIDE; i += WARP) {
        const int z = i / (SIDE * SIDE);
        const Corner corner = load(path + z);
        values[warp][i] = guide[((start + z) * height + corner.y + i / SIDE % SIDE) * width + corner.x + i % SIDE];
    }
    __syncwarp();

    const int candidates = shifts * side * side, rounds = (candidates + OFFERED * WARP - 1) / (OFFERED * WARP);
    const Key bound = (__float_as_int(FARTHEST) | number_mask) + 1;
    Nearest<1> nearest;
    nearest.reset(bound);
    for (int turn = 0; turn < rounds; turn++) {
        Key keys[OFFERED];
#pragma unroll
        for (int c = 0; c < OFFERED; c++) {
            const int candidate = (middle_first(turn, rounds) * OFFERED + c) * WARP + lane;
            const int shift = first_shift + candidate / (side * side);
            const int dy = candidate / side % side - radius, dx = candidate % side - radius;
            bool exists = candidate < candidates && start + shift >= 0 && start + shift + DEPTH <= length;
            float distance = exists ? penalties[candidate] : 0;
#pragma unroll 1
            for (int z = 0; z < DEPTH && exists; z++) {
                const Corner corner = load(path + shift + z);
                const int y = corner.y + dy, x = corner.x + dx;
                exists = y >= 0 && y + SIDE <= height && x >= 0 && x + SIDE <= width;
                const float *theirs = guide + ((start + shift + z) * height + y) * width + x, *mine = values[warp] + z * SIDE * SIDE;
#pragma unroll 2
                for (int i = 0; i < SIDE && exists; i++) {
#pragma unroll
                    for (int j = 0; j < SIDE; j++) {
                        const float difference = theirs[i * width + j] - mine[i * SIDE + j];
                        distance += difference * difference;
                    }
                }
            }
            keys[c] = exists ? (__float_as_int(distance) & ~number_mask) | numbers[candidate] : WORST;
        }
        nearest.offer(keys, group, lane);
    }

    const int found = min(__popc(__ballot_sync(ALL_LANES, nearest.keys[0] < bound)), group);
    const int count = found ? 1 << (31 - __clz(found)) : 0;
    if (lane == 0) counts[reference] = max(count, 1);
    const int* step = steps + 3 * (lane < count ? nearest.keys[0] & number_mask : 0);
    for (int z = 0; z < DEPTH && lane < group; z++) {
        const Corner corner = load(path + step[0] + z);
        planes[(reference * group + lane) * DEPTH + z] = start + step[0] + z;
        store(corners + (reference * group + lane) * DEPTH + z, corner.y + step[1], corner.x + step[2]);
    }
}
