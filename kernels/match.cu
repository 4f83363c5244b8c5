// Block matching for 8x8 blocks at step 4, in a folded guide, in groups of up to 32.
//
// A block's distance is the sum of its four *quadrants* of 4x4 pixels, and each quadrant serves four blocks.
// A thread block takes a patch of 8x8 references, so 9x9 quadrants, and keeps their whole search area in shared
// memory: at each position, a word with the four pixels that start there.
//
//   warp    one row of quadrants, and the row of references that starts on it
//   lane    four displacements, one above another, which share the words that they load
//   round   128 displacements; a warp sweeps its row of quadrants once in each
//
// Quadrants are paired along the row in registers, and across rows through shared memory.
#include "bytes.cuh"

#ifndef RADIUS
#define RADIUS 19
#endif

constexpr int QUADRANT = WORD_PIXELS;  // its side, and the step between references
constexpr int REFERENCES = 8;          // along a side of a patch
constexpr int QUADRANTS = REFERENCES + 1;
constexpr int THREADS = QUADRANTS * WARP;

// The search window is padded to whole bundles of 4 x 8 displacements. Eight lanes take one bundle.
constexpr int ROWS = OFFERED;
constexpr int LANES = 8;
constexpr int BUNDLES_DOWN = (2 * RADIUS + ROWS) / ROWS;
constexpr int BUNDLES_ACROSS = (2 * RADIUS + LANES) / LANES;
constexpr int BUNDLES = BUNDLES_DOWN * BUNDLES_ACROSS;
constexpr int ROUNDS = (BUNDLES * LANES + WARP - 1) / WARP;

// With this stride, consecutive bundles start eight banks apart even where they wrap to the next rows.
constexpr int AREA_HEIGHT = QUADRANT * QUADRANTS + ROWS * BUNDLES_DOWN - 1;
constexpr int STRIDE = QUADRANT * REFERENCES + LANES * BUNDLES_ACROSS + 2 * BUNDLES_ACROSS % 8;

// The distances from the quadrant `own` to the four quadrants, one above another, from `candidates`.
__device__ __forceinline__ void measure_quadrant(
    const uint4 own, const unsigned* candidates, unsigned (&distances)[ROWS]) {
    const unsigned lines[QUADRANT] = {own.x, own.y, own.z, own.w};
#pragma unroll
    for (int row = 0; row < ROWS; row++) distances[row] = 0;
#pragma unroll
    for (int line = 0; line < QUADRANT + ROWS - 1; line++) {
        const unsigned pixels = candidates[line * STRIDE];
#pragma unroll
        for (int row = 0; row < ROWS; row++) {
            if (line < row || line - row >= QUADRANT) continue;
            distances[row] = add_distance(pixels, lines[line - row], distances[row]);
        }
    }
}

// Grid: one thread block for each patch of each image.
extern "C" __global__ void __launch_bounds__(THREADS, 3) match(
    const unsigned* __restrict__ guide,        // (images, height, width / 4)
    const Key* __restrict__ numbers,           // (ROUNDS * WARP, ROWS), as lanes take them; OUTSIDE in the padding
    const Corner* __restrict__ displacements,  // by number
    int height, int width, int group, int farthest, int power_of_two,
    Corner* __restrict__ corners,              // (images, rows, columns, group)
    int* __restrict__ counts) {                // (images, rows, columns)
    __shared__ unsigned area[AREA_HEIGHT * STRIDE];
    __shared__ uint4 quadrants[QUADRANTS][QUADRANTS];
    __shared__ uint4 pairs[2][REFERENCES][WARP];  // two sets, so that each exchange needs one barrier

    const int lane = threadIdx.x % WARP;
    const int warp = uniform_warp();
    const int words = width / WORD_PIXELS;
    const int rows = height / QUADRANT - 1;  // of references
    const int columns = words - 1;
    const unsigned patches_down = (rows + REFERENCES - 1) / REFERENCES;
    const unsigned patches_across = (columns + REFERENCES - 1) / REFERENCES;
    const long long image = blockIdx.x / patches_across / patches_down;
    const int first_row = blockIdx.x / patches_across % patches_down * REFERENCES;
    const int row = first_row + warp;
    const int first_column = blockIdx.x % patches_across * REFERENCES;

    // Load the search area, and the references' own quadrants.
    guide = settled(guide + image * height * words);
    for (unsigned i = threadIdx.x; i < AREA_HEIGHT * STRIDE; i += THREADS) {
        const int y = QUADRANT * first_row - RADIUS + i / STRIDE;
        const int x = QUADRANT * first_column - RADIUS + i % STRIDE;
        area[i] = four_pixels(guide, height, words, y, x);
    }
    if (lane < QUADRANTS) {
        const unsigned* quadrant = guide + min(row, rows) * width + min(first_column + lane, columns);
        quadrants[warp][lane] = make_uint4(quadrant[0], quadrant[words], quadrant[2 * words], quadrant[3 * words]);
    }
    __syncthreads();

    const bool selects = warp < REFERENCES && row < rows;  // the last warp only measures
    const int columns_present = min(REFERENCES, columns - first_column);
    const Key bound = (farthest + 1) << NUMBER_BITS;
    Nearest<1> nearest[REFERENCES];
#pragma unroll
    for (int j = 0; j < REFERENCES; j++) nearest[j].reset(bound);

#pragma unroll 1
    for (int turn = 0; turn < ROUNDS; turn++) {
        const unsigned slot = middle_first(turn, ROUNDS) * WARP + lane;
        const unsigned bundle = min(slot / LANES, BUNDLES - 1u);  // spare lanes repeat the last; their numbers spoil it
        const int dy = bundle / BUNDLES_ACROSS * ROWS;
        const int dx = bundle % BUNDLES_ACROSS * LANES + lane % LANES;
        const unsigned* candidates = area + (QUADRANT * warp + dy) * STRIDE + dx;
        const unsigned y = QUADRANT * row - RADIUS + dy;
        const unsigned x = QUADRANT * first_column - RADIUS + dx;
        const uint4 loaded = reinterpret_cast<const uint4*>(numbers)[slot];
        Key number[ROWS] = {loaded.x, loaded.y, loaded.z, loaded.w};
#pragma unroll
        for (int i = 0; i < ROWS; i++) number[i] = y + i > height - 2 * QUADRANT ? OUTSIDE : number[i];

        unsigned left[ROWS];
        unsigned right[ROWS];
        measure_quadrant(quadrants[warp][0], candidates, left);
#pragma unroll
        for (int j = 0; j < REFERENCES; j++) {
            // An even count, so that the two sets of pairs take turns across rounds.
            if (j >= columns_present + columns_present % 2) break;
            measure_quadrant(quadrants[warp][j + 1], candidates + QUADRANT * (j + 1), right);
            const uint4 upper =
                make_uint4(left[0] + right[0], left[1] + right[1], left[2] + right[2], left[3] + right[3]);
            if (warp > 0) pairs[j % 2][warp - 1][lane] = upper;
            __syncthreads();
            if (selects) {
                const uint4 lower = pairs[j % 2][warp][lane];
                Key keys[ROWS] = {upper.x + lower.x, upper.y + lower.y, upper.z + lower.z, upper.w + lower.w};
                const bool inside = x + QUADRANT * j <= width - 2 * QUADRANT;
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
    corners = settled(corners + first * group);
    counts = settled(counts + first);
#pragma unroll
    for (int j = 0; j < REFERENCES; j++) {
        if (j >= columns_present) break;
        nearest[j].write(bound, NUMBER_MASK, group, power_of_two, displacements,
                         QUADRANT * row, QUADRANT * (first_column + j), lane, corners + j * group, counts + j);
    }
}
