// Block matching for 8x8 blocks at step 4, in groups of up to 32.
//
// A block's distance is the sum of four 4x4 cells, and each cell serves four blocks. A thread block takes
// 8x8 cells, so 7x7 references, and keeps their whole search area in shared memory.
//
//   warp    one row of cells, and the row of references that starts on it
//   lane    four displacements, one above another, which share the pixels that they load
//   round   128 displacements; a warp sweeps its row of cells once in each
//
// Cells are paired along the row in registers, and across rows through shared memory.
#include "selection.cuh"

#ifndef RADIUS
#define RADIUS 19
#endif

constexpr float OUTSIDE = 1e15f;  // the guide beyond the image: too far from anything to match
constexpr int CELL = 4;
constexpr int CELLS = 8;
constexpr int REFERENCES = CELLS - 1;
constexpr int TILE = CELL * CELLS;
constexpr int THREADS = CELLS * WARP;

// The search window is padded to whole bundles of 4 x 8 displacements. Eight lanes take one bundle.
constexpr int ROWS = 4, LANES = 8;
constexpr int BUNDLES_DOWN = (2 * RADIUS + ROWS) / ROWS, BUNDLES_ACROSS = (2 * RADIUS + LANES) / LANES;
constexpr int BUNDLES = BUNDLES_DOWN * BUNDLES_ACROSS;
constexpr int ROUNDS = (BUNDLES * LANES + WARP - 1) / WARP;

// With this stride, consecutive bundles start eight banks apart even where they wrap to the next rows.
constexpr int AREA_HEIGHT = TILE + ROWS * BUNDLES_DOWN - 1, AREA_WIDTH = TILE + LANES * BUNDLES_ACROSS - 1;
constexpr int STRIDE = AREA_WIDTH + (2 * BUNDLES_ACROSS + 1) % 8;

// The distances from the cell at `mine` to the four cells, one above another, from `theirs`.
__device__ __forceinline__ void measure_cell(const float* mine, const float* theirs, float (&distances)[ROWS]) {
#pragma unroll
    for (int row = 0; row < ROWS; row++) distances[row] = 0;
    float cell[CELL][CELL];
#pragma unroll
    for (int line = 0; line < CELL + ROWS - 1; line++) {
        if (line < CELL) {
            const float4 pixels = *reinterpret_cast<const float4*>(mine + line * TILE);  // a broadcast
            cell[line][0] = pixels.x, cell[line][1] = pixels.y, cell[line][2] = pixels.z, cell[line][3] = pixels.w;
        }
#pragma unroll
        for (int j = 0; j < CELL; j++) {
            const float pixel = theirs[line * STRIDE + j];
#pragma unroll
            for (int row = 0; row < ROWS; row++) {
                if (line - row < 0 || line - row >= CELL) continue;
                const float difference = pixel - cell[line - row][j];
                distances[row] += difference * difference;
            }
        }
    }
}

// Grid: one block for each tile of each image.
extern "C" __global__ void __launch_bounds__(THREADS, 4) match(
    const float* __restrict__ guide,           // (images, height, width)
    const int* __restrict__ numbers,           // (ROUNDS * WARP, ROWS), in the order in which lanes take them
    const Corner* __restrict__ displacements,  // by number
    int height, int width, int group, int number_mask, float max_distance, int power_of_two,
    Corner* __restrict__ corners,              // (images, rows, columns, group)
    int* __restrict__ counts) {                // (images, rows, columns)
    __shared__ float area[AREA_HEIGHT * STRIDE];
    __shared__ __align__(16) float tile[TILE * TILE];
    __shared__ float4 pairs[2][REFERENCES][WARP];  // two sets, so that each exchange needs one barrier

    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    const int rows = height / CELL - 1, columns = width / CELL - 1;
    const int tiles_down = (rows + REFERENCES - 1) / REFERENCES, tiles_across = (columns + REFERENCES - 1) / REFERENCES;
    const long long image = blockIdx.x / tiles_across / tiles_down;
    const int first_row = blockIdx.x / tiles_across % tiles_down * REFERENCES;
    const int first_column = blockIdx.x % tiles_across * REFERENCES;

    guide += image * height * width;
    for (int i = threadIdx.x; i < AREA_HEIGHT * STRIDE; i += THREADS) {
        const int y = CELL * first_row - RADIUS + i / STRIDE, x = CELL * first_column - RADIUS + i % STRIDE;
        area[i] = y >= 0 && y < height && x >= 0 && x < width ? guide[y * width + x] : OUTSIDE;
    }
    __syncthreads();
    for (int i = warp; i < TILE; i += CELLS) tile[i * TILE + lane] = area[(RADIUS + i) * STRIDE + RADIUS + lane];
    __syncthreads();

    const int row = first_row + warp;
    const bool selects = warp < REFERENCES && row < rows;
    const int present = min(REFERENCES, columns - first_column);
    const int bound = key_bound(max_distance, 4 * CELL * CELL, number_mask);
    Nearest<1> nearest[REFERENCES];
#pragma unroll
    for (int j = 0; j < REFERENCES; j++) nearest[j].reset(bound);

    int set = 0;
#pragma unroll 1
    for (int turn = 0; turn < ROUNDS; turn++) {
        const int slot = middle_first(turn, ROUNDS) * WARP + lane;
        const int bundle = min(slot / LANES, BUNDLES - 1);  // spare lanes repeat the last; their numbers spoil it
        const int dy = bundle / BUNDLES_ACROSS * ROWS, dx = bundle % BUNDLES_ACROSS * LANES + lane % LANES;
        const float* mine = tile + CELL * warp * TILE;
        const float* theirs = area + (CELL * warp + dy) * STRIDE + dx;
        const int4 number = reinterpret_cast<const int4*>(numbers)[slot];

        float left[ROWS], right[ROWS];
        measure_cell(mine, theirs, left);
#pragma unroll
        for (int j = 0; j < REFERENCES; j++) {
            if (j >= present) break;
            measure_cell(mine + CELL * (j + 1), theirs + CELL * (j + 1), right);
            const float4 upper = make_float4(left[0] + right[0], left[1] + right[1], left[2] + right[2], left[3] + right[3]);
            if (warp > 0) pairs[set][warp - 1][lane] = upper;
            __syncthreads();
            if (selects) {
                const float4 lower = pairs[set][warp][lane];
                const int keys[ROWS] = {
                    make_key(upper.x + lower.x, number.x, number_mask), make_key(upper.y + lower.y, number.y, number_mask),
                    make_key(upper.z + lower.z, number.z, number_mask), make_key(upper.w + lower.w, number.w, number_mask)};
                nearest[j].offer(keys, group, lane);
            }
            set ^= 1;
#pragma unroll
            for (int i = 0; i < ROWS; i++) left[i] = right[i];
        }
    }

    if (!selects) return;
#pragma unroll
    for (int j = 0; j < REFERENCES; j++) {
        if (j >= present) break;
        const long long reference = (image * rows + row) * columns + first_column + j;
        nearest[j].write(bound, number_mask, group, power_of_two, displacements, CELL * row, CELL * (first_column + j),
                         lane, corners + reference * group, counts + reference);
    }
}
