// Spreads the weights from the blocks' corners over the separable window, and divides the estimate by them.
#include "common.cuh"

constexpr int TILE = WARP;
constexpr int WARPS = 8;
constexpr int MOST_HALO = 16 - 1;

// Grid: one block for each TILE x TILE pixels of each plane. A warp takes a row at a time.
extern "C" __global__ void __launch_bounds__(WARPS * WARP, RESIDENT / (WARPS * WARP)) average(
    const Sum* __restrict__ estimate,  // (planes, height, width), like the next two
    const Sum* __restrict__ weight,
    const Sum* __restrict__ cover,     // if `covered`: weights that were aggregated pixel by pixel, as estimates are
    const float* __restrict__ window,  // (block,)
    int covered, int height, int width, int block,
    int first_row, int first_column, int rows, int columns,  // the part that is wanted
    float* __restrict__ result) {      // (planes, rows, columns)
    __shared__ float at_corners[TILE + MOST_HALO][TILE + MOST_HALO];
    __shared__ float along_rows[TILE + MOST_HALO][TILE];

    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP, halo = block - 1;
    const int tiles_down = (rows + TILE - 1) / TILE, tiles_across = (columns + TILE - 1) / TILE;
    const long long number = blockIdx.x / tiles_across / tiles_down, plane = number * height * width;
    const int top = blockIdx.x / tiles_across % tiles_down * TILE, left = blockIdx.x % tiles_across * TILE;

    for (int i = warp; i < TILE + halo; i += WARPS) {
        for (int j = lane; j < TILE + halo; j += WARP) {
            const int y = first_row + top - halo + i, x = first_column + left - halo + j;
            const bool inside = y >= 0 && y < height && x >= 0 && x < width;
            at_corners[i][j] = inside ? total(weight[plane + y * width + x], WEIGHT_STEPS) : 0;
        }
        __syncwarp();
        float spread = 0;
        for (int shift = 0; shift < block; shift++) spread += window[shift] * at_corners[i][lane + halo - shift];
        along_rows[i][lane] = spread;
    }
    __syncthreads();

    for (int i = warp; i < TILE && top + i < rows && left + lane < columns; i += WARPS) {
        const long long pixel = plane + (first_row + top + i) * width + first_column + left + lane;
        float spread = covered ? total(cover[pixel], ESTIMATE_STEPS) : 0;
        for (int shift = 0; shift < block; shift++) spread += window[shift] * along_rows[i + halo - shift][lane];
        result[(number * rows + top + i) * columns + left + lane] = total(estimate[pixel], ESTIMATE_STEPS) / spread;
    }
}
