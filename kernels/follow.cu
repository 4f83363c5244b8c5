// Chains the motion of tiles into a path for each reference of a stack. A thread takes one reference.
#include "common.cuh"

constexpr int THREADS = 256;
constexpr int MOTION_TILE = 16;  // pixels from one vector of motion to the next

extern "C" __global__ void __launch_bounds__(THREADS) follow(
    const int* __restrict__ references,  // (reference_count, 3): plane, y, x
    const Corner* __restrict__ motion,   // (length - 1, rows, columns), if `has_motion`
    int has_motion, int reference_count, int length, int height, int width, int block, int depth, int reach,
    int* __restrict__ starts,            // (reference_count,): the first plane of each reference's block
    Corner* __restrict__ paths) {        // (reference_count, 2 * reach + depth)
    const long long reference = (long long)blockIdx.x * THREADS + threadIdx.x;
    if (reference >= reference_count) return;
    const int plane = references[3 * reference];
    const int start = min(plane, length - depth);
    starts[reference] = start;

    const int rows = (height + MOTION_TILE - 1) / MOTION_TILE;
    const int columns = (width + MOTION_TILE - 1) / MOTION_TILE;
    const int path_length = 2 * reach + depth;
    const int first_plane = start - reach;
    Corner* path = paths + reference * path_length;

    // The path is walked from the reference's own plane, first backwards and then forwards.
#pragma unroll
    for (int direction = -1; direction <= 1; direction += 2) {
        int y = references[3 * reference + 1];
        int x = references[3 * reference + 2];
        for (int i = plane - first_plane; i >= 0 && i < path_length; i += direction) {
            store(path + i, y, x);
            if (!has_motion) continue;
            // Motion leads from a frame to the next, so going backwards takes the pair before.
            const int pair = clamp(first_plane + i - (direction < 0), 0, length - 2);
            const int row = pair * rows + (y + block / 2) / MOTION_TILE;  // under the block's centre
            const Corner vector = load(motion + row * columns + (x + block / 2) / MOTION_TILE);
            y = clamp(y + direction * vector.y, 0, height - block);
            x = clamp(x + direction * vector.x, 0, width - block);
        }
    }
}
