// Distances from a patch of 8x8 references to all their candidates, on tensor cores.
//
// A distance is |a|^2 + |b|^2 - 2ab. A thread block keeps the patch's search area in shared memory, with the *norm*
// |b|^2 of each block in it. A warp takes a *set* of 4x2 references, and sweeps down their joint window in *strips*
// of 16 columns: two matrix products measure one row of a strip from all eight.
#ifndef GPU_BM3D_SWEEP
#define GPU_BM3D_SWEEP
#include "bytes.cuh"
#include "tensor_cores.cuh"

#ifndef RADIUS
#define RADIUS 19
#endif

constexpr int QUADRANT = WORD_PIXELS;  // side of a quarter of a block, and the step between references
constexpr int BLOCK = 2 * QUADRANT;
constexpr int REFERENCES = 8;  // along a side of the patch
constexpr int SET_ROWS = 4;
constexpr int SET_COLUMNS = 2;
constexpr int SET = SET_ROWS * SET_COLUMNS;
constexpr int WARPS = REFERENCES * REFERENCES / SET;
constexpr int THREADS = WARPS * WARP;

// A set's window starts RADIUS rows above its first reference, and MARGIN columns to its left, at a whole word.
constexpr int SIDE = 2 * RADIUS + 1;
constexpr int MARGIN = (RADIUS + QUADRANT - 1) / QUADRANT * QUADRANT;
constexpr int WINDOW_ROWS = SIDE + QUADRANT * (SET_ROWS - 1);
constexpr int WINDOW_COLUMNS = MARGIN + QUADRANT * (SET_COLUMNS + RADIUS / QUADRANT);
constexpr int STRIP = 16;
constexpr int STRIPS = (WINDOW_COLUMNS + STRIP - 1) / STRIP;

// As in `match`, the area has at each position a word with the four pixels that start there.
constexpr int NORM_ROWS = QUADRANT * (REFERENCES - SET_ROWS) + WINDOW_ROWS;
constexpr int NORM_COLUMNS = QUADRANT * (REFERENCES - SET_COLUMNS) + WINDOW_COLUMNS;
constexpr int AREA_ROWS = NORM_ROWS + BLOCK - 1;
constexpr int AREA_WORDS = NORM_COLUMNS / QUADRANT + 1;  // in a row
constexpr int STRIDE = QUADRANT * AREA_WORDS + 2;        // the padding spreads a column of candidates over 16 banks

// Rows between tests for the image's end. Without those branches the compiler starts too many products, and spills.
constexpr int STRETCH = 8;

// Is added to the distance of a candidate that is outside the image or the window.
constexpr int OUT_OF_REACH = 1 << 26;

// A warp's part of shared memory. Places (y, x) in it are counted from the top left of the set's window.
struct Window {
    const unsigned* pixels;
    const int* norms;
    int rows;  // above the first whose blocks would leave the image

    __device__ __forceinline__ const unsigned* word(unsigned y, unsigned x) const { return pixels + y * STRIDE + x; }
    __device__ __forceinline__ const int* norm(unsigned y, unsigned x) const { return norms + y * NORM_COLUMNS + x; }
    __device__ __forceinline__ unsigned word_of_block(unsigned y, unsigned x, int n) const {
        return word(y, x)[n / 2 * STRIDE + n % 2 * QUADRANT];
    }
};

// The place of a set's reference.
__device__ __forceinline__ int reference_y(int reference) { return RADIUS + QUADRANT * (reference / SET_COLUMNS); }
__device__ __forceinline__ int reference_x(int reference) { return MARGIN + QUADRANT * (reference % SET_COLUMNS); }

// WordPair words that are moved in one access.
struct __align__(8) WordPair {
    unsigned of[2];
};

// Fills the area whose corner is at (top, left) in a guide. Beyond its edges, any pixels will do.
__device__ __forceinline__ void load_area(
    const unsigned* guide, int top, int left, int height, int words, unsigned* area) {
    constexpr int ROWS_AT_ONCE = THREADS / AREA_WORDS;
    if (threadIdx.x >= ROWS_AT_ONCE * AREA_WORDS) return;
    const unsigned word = threadIdx.x % AREA_WORDS;
    const unsigned* first = settled(guide + min(left / WORD_PIXELS + word, words - 1u));
    const unsigned* second = settled(guide + min(left / WORD_PIXELS + word + 1, words - 1u));
#pragma unroll
    for (int above = 0; above < AREA_ROWS; above += ROWS_AT_ONCE) {
        const unsigned y = above + threadIdx.x / AREA_WORDS;
        if (y >= AREA_ROWS) break;
        const unsigned row = min(top + y, height - 1u) * words;
        const unsigned low = __ldg(first + row);
        const unsigned high = __ldg(second + row);
        WordPair* to = reinterpret_cast<WordPair*>(area + y * STRIDE + WORD_PIXELS * word);
        to[0] = {low, __funnelshift_r(low, high, 8)};
        to[1] = {__funnelshift_r(low, high, 16), __funnelshift_r(low, high, 24)};
    }
}

// Fills `norms` for that area. A thread takes a part of one column.
__device__ __forceinline__ void find_norms(
    const unsigned* area, int top, int left, int height, int width, int* norms) {
    constexpr int PARTS = THREADS / NORM_COLUMNS;
    constexpr int ROWS = (NORM_ROWS + PARTS - 1) / PARTS;
    if (threadIdx.x >= PARTS * NORM_COLUMNS) return;
    const unsigned x = threadIdx.x % NORM_COLUMNS;
    const int first = threadIdx.x / NORM_COLUMNS * ROWS;
    const unsigned rows_inside = left + x <= width - BLOCK ? height - BLOCK + 1 : 0;
    unsigned above[ROWS + BLOCK] = {};  // the squares above each line
#pragma unroll
    for (int line = 0; line < ROWS + BLOCK - 1; line++) {
        if (line > ROWS && first + line >= AREA_ROWS) break;
        const unsigned* pixels = area + (first + line) * STRIDE + x;
        const unsigned left_half = pixels[0];
        const unsigned right_half = pixels[QUADRANT];
        above[line + 1] = add_products(left_half, left_half, add_products(right_half, right_half, above[line]));
        if (line < BLOCK - 1) continue;
        const int y = first + line - (BLOCK - 1);
        const bool inside = unsigned(top + y) < rows_inside;
        norms[y * NORM_COLUMNS + x] = inside ? above[line + 1] - above[line + 1 - BLOCK] : OUT_OF_REACH;
    }
}

// Measures strips. In the matrices, a lane holds one quadrant of two candidates side by side, and the same quadrant
// of one reference. It is given the distances from those two candidates to one row of the set: two references.
struct Sweeper {
    Window window;
    int pair;     // of candidates in a strip, that the lane has
    int set_row;  // of the lane's references
    int quadrant_y, quadrant_x;
    // Twice each line of the reference's quadrant, and the next line. Folded pixels are below 128, so they fit.
    unsigned doubled[QUADRANT][2];
    int own_norms[SET_COLUMNS];

    __device__ __forceinline__ Sweeper(Window window, int lane) : window(window), pair(lane / 4), set_row(lane % 4) {
        quadrant_y = QUADRANT * (lane % 4 / 2);
        quadrant_x = QUADRANT * (lane % 2);
        // A product takes two adjacent registers. Without `volatile`, each line is kept once,
        // and is copied for each product.
        const volatile unsigned* quadrant =
            window.word(reference_y(lane / 4) + quadrant_y, reference_x(lane / 4) + quadrant_x);
#pragma unroll
        for (int n = 0; n < 2 * QUADRANT; n++) {
            doubled[n / 2][n % 2] = 2 * quadrant[(n / 2 + n % 2) % QUADRANT * STRIDE];
        }
#pragma unroll
        for (int j = 0; j < SET_COLUMNS; j++) own_norms[j] = *window.norm(reference_y(reference(j)), reference_x(j));
    }

    __device__ __forceinline__ int reference(int j) const { return SET_COLUMNS * set_row + j; }
    __device__ __forceinline__ int column(int strip, int i) const { return STRIP * strip + 2 * pair + i; }

    // Calls visit(y, i, j, distance - less[j]) for the lane's candidates i and references j, down some rows of a strip.
    template <int FIRST, int END, typename Visit>
    __device__ __forceinline__ void sweep(int strip, const int (&less)[SET_COLUMNS], Visit visit) const {
        // All that is the same down the strip is in the sums from the start.
        int starts[4];
#pragma unroll
        for (int n = 0; n < 4; n++) {
            const int j = n % 2;
            const bool in_reach = unsigned(column(strip, n / 2) - reference_x(j) + RADIUS) < SIDE;
            starts[n] = in_reach ? less[j] - own_norms[j] : -OUT_OF_REACH;
        }

        const int x = min(column(strip, 0), WINDOW_COLUMNS - 2);  // the last strip may overhang
        const unsigned* words = window.word(quadrant_y, x + quadrant_x);
        const int* norms = window.norm(0, x);
        WordPair lines[QUADRANT];  // a ring: each new line replaces the oldest, and the reference's turn to suit
#pragma unroll
        for (int line = FIRST; line < END + QUADRANT - 1; line++) {
            lines[line % QUADRANT] = *reinterpret_cast<const WordPair*>(words + line * STRIDE);
            const int y = line - (QUADRANT - 1);
            if (y < FIRST) continue;
            if (y > FIRST && y % STRETCH == 0 && y >= window.rows) break;

            // Each row of the set searches a quadrant lower than the last. For most y, the compiler decides both tests.
            const bool has_begun = y / QUADRANT >= SET_ROWS - 1 || set_row <= y / QUADRANT;
            const bool has_ended = y >= SIDE && set_row <= (y - SIDE) / QUADRANT;
            int sums[4];
#pragma unroll
            for (int n = 0; n < 4; n++) sums[n] = has_begun && !has_ended ? starts[n] : -OUT_OF_REACH;
#pragma unroll
            for (int k = 0; k < QUADRANT; k += 2) {
                const unsigned candidates[4] = {lines[k].of[0], lines[k].of[1], lines[k + 1].of[0], lines[k + 1].of[1]};
                add_matrix_product(candidates, doubled[(k - y) & (QUADRANT - 1)], sums);
            }
            const WordPair two = *reinterpret_cast<const WordPair*>(norms + y * NORM_COLUMNS);
#pragma unroll
            for (int n = 0; n < 4; n++) visit(y, n / 2, n % 2, int(two.of[n / 2]) - sums[n]);
        }
    }
};

#endif
