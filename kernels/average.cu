// Ends a pass: spreads the weights from the blocks' corners over the separable window, and divides the estimate.
#include "common.cuh"

constexpr int SQUARE = WARP;  // side of the pixels that a thread block takes
constexpr int WARPS = 8;
constexpr int THREADS = WARPS * WARP;
constexpr int MAX_BLOCK = 16;                 // the largest side that a profile may have
constexpr int SPAN = SQUARE + MAX_BLOCK - 1;  // side of the corners whose blocks can reach a square

// Grid: one thread block for each square of each channel. A warp takes a row at a time.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_THREADS / THREADS) average(
    const Sum* __restrict__ estimate,  // (images, channels, height, width), like the next two
    const Sum* __restrict__ weight,
    const Sum* __restrict__ cover,     // if `has_cover`: weights that were aggregated pixel by pixel, as estimates are
    const float* __restrict__ window,  // (block,)
    int has_cover, int height, int width, int block,
    int first_row, int first_column, int rows, int columns,  // the part that is wanted
    float* __restrict__ result) {      // (images, channels, rows, columns)
    __shared__ float at_corners[SPAN][SPAN];
    __shared__ float along_rows[SPAN][SQUARE];

    const int lane = threadIdx.x % WARP;
    const int warp = threadIdx.x / WARP;
    const int reach = block - 1;
    const int squares_down = (rows + SQUARE - 1) / SQUARE;
    const int squares_across = (columns + SQUARE - 1) / SQUARE;
    const long long batch_channel = blockIdx.x / squares_across / squares_down;
    const long long channel_start = batch_channel * height * width;
    const int top = blockIdx.x / squares_across % squares_down * SQUARE;
    const int left = blockIdx.x % squares_across * SQUARE;

    // Spread along the rows.
    for (int i = warp; i < SQUARE + reach; i += WARPS) {
        for (int j = lane; j < SQUARE + reach; j += WARP) {
            const int y = first_row + top - reach + i;
            const int x = first_column + left - reach + j;
            const bool inside = y >= 0 && y < height && x >= 0 && x < width;
            at_corners[i][j] = inside ? total(weight[channel_start + y * width + x], WEIGHT_SCALE) : 0;
        }
        __syncwarp();
        float spread = 0;
        for (int shift = 0; shift < block; shift++) spread += window[shift] * at_corners[i][lane + reach - shift];
        along_rows[i][lane] = spread;
    }
    __syncthreads();

    // Spread down the columns, and divide.
    for (int i = warp; i < SQUARE && top + i < rows && left + lane < columns; i += WARPS) {
        const long long pixel = channel_start + (first_row + top + i) * width + first_column + left + lane;
        float spread = has_cover ? total(cover[pixel], ESTIMATE_SCALE) : 0;
        for (int shift = 0; shift < block; shift++) spread += window[shift] * along_rows[i + reach - shift][lane];
        const float mean = total(estimate[pixel], ESTIMATE_SCALE) / spread;
        result[(batch_channel * rows + top + i) * columns + left + lane] = mean;
    }
}
