// Chains the motion of tiles into a path for each reference of a stack. A thread takes one reference.
#include "common.cuh"

constexpr int THREADS = 256;
constexpr int TILE = 16;  // pixels from one vector of motion to the next

extern "C" __global__ void __launch_bounds__(THREADS) follow(
    const int* __restrict__ references,  // (total, 3): plane, y, x
    const Corner* __restrict__ motion,   // (length - 1, rows, columns), if `moving`
    int moving, int total, int length, int height, int width, int block, int depth, int reach,
    int* __restrict__ starts,            // (total,)
    Corner* __restrict__ paths) {        // (total, 2 * reach + depth)
    const long long reference = (long long)blockIdx.x * THREADS + threadIdx.x;
    if (reference >= total) return;
    const int plane = references[3 * reference];
    const int start = min(plane, length - depth);
    starts[reference] = start;

    const int rows = (height + TILE - 1) / TILE;
    const int columns = (width + TILE - 1) / TILE;
    const int path_length = 2 * reach + depth;
    const int first_plane = start - reach;
    Corner* path = paths + reference * path_length;

    // The path is walked from the reference's own plane, first backwards and then forwards.
#pragma unroll
    for (int sign = -1; sign <= 1; sign += 2) {
        int y = references[3 * reference + 1];
        int x = references[3 * reference + 2];
        for (int i = plane - first_plane; i >= 0 && i < path_length; i += sign) {
            store(path + i, y, x);
            if (!moving) continue;
            const int pair = min(max(first_plane + i - (sign < 0), 0), length - 2);
            const Corner vector = load(motion + (pair * rows + (y + block / 2) / TILE) * columns + (x + block / 2) / TILE);
            y = min(max(y + sign * vector.y, 0), height - block);
            x = min(max(x + sign * vector.x, 0), width - block);
        }
    }
}
