// Block matching for 8x8 blocks at step 4, in a folded guide, in groups of up to 32.
//
// A block's distance is the sum of four 4x4 cells, and each cell serves four blocks. A thread block takes
// 9x9 cells, so 8x8 references, and keeps their whole search area in shared memory: at each position, a
// word with the four pixels that start there.
//
//   warp    one row of cells, and the row of references that starts on it
//   lane    four displacements, one above another, which share the words that they load
//   round   128 displacements; a warp sweeps its row of cells once in each
//
// Cells are paired along the row in registers, and across rows through shared memory.
#include "bytes.cuh"

#ifndef RADIUS
#define RADIUS 19
#endif

constexpr int REFERENCES = 8;
constexpr int CELLS = REFERENCES + 1;
constexpr int THREADS = CELLS * WARP;

// The search window is padded to whole bundles of 4 x 8 displacements. Eight lanes take one bundle.
constexpr int ROWS = OFFERED, LANES = 8;
constexpr int BUNDLES_DOWN = (2 * RADIUS + ROWS) / ROWS, BUNDLES_ACROSS = (2 * RADIUS + LANES) / LANES;
constexpr int BUNDLES = BUNDLES_DOWN * BUNDLES_ACROSS;
constexpr int ROUNDS = (BUNDLES * LANES + WARP - 1) / WARP;

// With this stride, consecutive bundles start eight banks apart even where they wrap to the next rows.
constexpr int AREA_HEIGHT = CELL * CELLS + ROWS * BUNDLES_DOWN - 1;
constexpr int STRIDE = CELL * REFERENCES + LANES * BUNDLES_ACROSS + 2 * BUNDLES_ACROSS % 8;

// The distances from the cell `mine` to the four cells, one above another, from `theirs`.
__device__ __forceinline__ void measure_cell(const uint4 mine, const unsigned* theirs, unsigned (&distances)[ROWS]) {
    const unsigned lines[CELL] = {mine.x, mine.y, mine.z, mine.w};
#pragma unroll
    for (int row = 0; row < ROWS; row++) distances[row] = 0;
#pragma unroll
    for (int line = 0; line < CELL + ROWS - 1; line++) {
        const unsigned pixels = theirs[line * STRIDE];
#pragma unroll
        for (int row = 0; row < ROWS; row++) {
            if (line >= row && line - row < CELL) distances[row] = add_distance(pixels, lines[line - row], distances[row]);
        }
    }
}

// Grid: one block for each tile of each image.
extern "C" __global__ void __launch_bounds__(THREADS, 3) match(
    const unsigned* __restrict__ guide,        // (images, height, width / 4)
    const Key* __restrict__ numbers,           // (ROUNDS * WARP, ROWS), as lanes take them; OUTSIDE in the padding
    const Corner* __restrict__ displacements,  // by number
    int height, int width, int group, int farthest, int power_of_two,
    Corner* __restrict__ corners,              // (images, rows, columns, group)
    int* __restrict__ counts) {                // (images, rows, columns)
    __shared__ unsigned area[AREA_HEIGHT * STRIDE];
    __shared__ uint4 cells[CELLS][CELLS];
    __shared__ uint4 pairs[2][REFERENCES][WARP];  // two sets, so that each exchange needs one barrier

    const int lane = threadIdx.x % WARP, warp = uniform_warp();
    const int words = width / CELL, rows = height / CELL - 1, columns = words - 1;
    const unsigned tiles_down = (rows + REFERENCES - 1) / REFERENCES, tiles_across = (columns + REFERENCES - 1) / REFERENCES;
    const long long image = blockIdx.x / tiles_across / tiles_down;
    const int first_row = blockIdx.x / tiles_across % tiles_down * REFERENCES, row = first_row + warp;
    const int first_column = blockIdx.x % tiles_across * REFERENCES;

    guide = settled(guide + image * height * words);
    for (unsigned i = threadIdx.x; i < AREA_HEIGHT * STRIDE; i += THREADS) {
        area[i] = four_pixels(guide, height, words, CELL * first_row - RADIUS + i / STRIDE, CELL * first_column - RADIUS + i % STRIDE);
    }
    if (lane < CELLS) {
        const unsigned* cell = guide + min(row, rows) * width + min(first_column + lane, columns);
        cells[warp][lane] = make_uint4(cell[0], cell[words], cell[2 * words], cell[3 * words]);
    }
    __syncthreads();

    const bool selects = warp < REFERENCES && row < rows;
    const int present = min(REFERENCES, columns - first_column);
    const Key bound = (farthest + 1) << NUMBER_BITS;
    Nearest<1> nearest[REFERENCES];
#pragma unroll
    for (int j = 0; j < REFERENCES; j++) nearest[j].reset(bound);

#pragma unroll 1
    for (int turn = 0; turn < ROUNDS; turn++) {
        const unsigned slot = middle_first(turn, ROUNDS) * WARP + lane;
        const unsigned bundle = min(slot / LANES, BUNDLES - 1u);  // spare lanes repeat the last; their numbers spoil it
        const int dy = bundle / BUNDLES_ACROSS * ROWS, dx = bundle % BUNDLES_ACROSS * LANES + lane % LANES;
        const unsigned* theirs = area + (CELL * warp + dy) * STRIDE + dx;
        const unsigned y = CELL * row - RADIUS + dy, x = CELL * first_column - RADIUS + dx;
        const uint4 loaded = reinterpret_cast<const uint4*>(numbers)[slot];
        Key number[ROWS] = {loaded.x, loaded.y, loaded.z, loaded.w};
#pragma unroll
        for (int i = 0; i < ROWS; i++) number[i] = y + i > height - 2 * CELL ? OUTSIDE : number[i];

        unsigned left[ROWS], right[ROWS];
        measure_cell(cells[warp][0], theirs, left);
#pragma unroll
        for (int j = 0; j < REFERENCES; j++) {
            if (j >= present + present % 2) break;  // an even count, so that the sets take turns across rounds
            measure_cell(cells[warp][j + 1], theirs + CELL * (j + 1), right);
            const uint4 upper = make_uint4(left[0] + right[0], left[1] + right[1], left[2] + right[2], left[3] + right[3]);
            if (warp > 0) pairs[j % 2][warp - 1][lane] = upper;
            __syncthreads();
            if (selects) {
                const uint4 lower = pairs[j % 2][warp][lane];
                Key keys[ROWS] = {upper.x + lower.x, upper.y + lower.y, upper.z + lower.z, upper.w + lower.w};
                const bool inside = x + CELL * j <= width - 2 * CELL;
#pragma unroll
                for (int i = 0; i < ROWS; i++) keys[i] = inside ? (keys[i] << NUMBER_BITS) + number[i] : OUTSIDE;
                nearest[j].offer(keys, group, lane);
            }
#pragma unroll
            for (int i = 0; i < ROWS; i++) left[i] = right[i];
        }
    }

    if (!selects) return;
    const long long first = (image * rows + row) * columns + first_column;
    corners = settled(corners + first * group), counts = settled(counts + first);
#pragma unroll
    for (int j = 0; j < REFERENCES; j++) {
        if (j >= present) break;
        nearest[j].write(bound, (1 << NUMBER_BITS) - 1, group, power_of_two, displacements,
                         CELL * row, CELL * (first_column + j), lane, corners + j * group, counts + j);
    }
}
