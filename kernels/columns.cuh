// What the searches in a stack share. A lane takes a *column* of candidates, one above another, which have
// most of their rows in common, so that each row is loaded once.
#ifndef GPU_BM3D_COLUMNS
#define GPU_BM3D_COLUMNS
#include "bytes.cuh"

#ifndef SIDE
#define SIDE 8  // of a block
#endif

constexpr int WORDS = SIDE / WORD_PIXELS;  // in a row of a block
constexpr int COLUMN = 2 * OFFERED;        // candidates

// Adds the distances from the `reference` block to a column at `x`, whose lines start in the words `start_of(line)`.
// A distance is |a|^2 + |b|^2 - 2ab, which takes one instruction for each word where a difference takes two.
template <typename Start>
__device__ __forceinline__ void measure_column(
    const unsigned* reference, Start start_of, int x, unsigned (&distances)[COLUMN]) {
    unsigned own_squares = 0;
#pragma unroll
    for (int i = 0; i < SIDE * WORDS; i++) own_squares = add_products(reference[i], reference[i], own_squares);

    unsigned squares = 0;  // of the lines so far
    unsigned products[COLUMN] = {};
#pragma unroll
    for (int line = 0; line < SIDE + COLUMN - 1; line++) {
        if (line < COLUMN) distances[line] += own_squares - squares;
        unsigned pixels[WORDS];
        load_line(start_of(line), x, pixels);
#pragma unroll
        for (int i = 0; i < WORDS; i++) {
            squares = add_products(pixels[i], pixels[i], squares);
#pragma unroll
            for (int c = 0; c < COLUMN; c++) {
                if (line < c || line - c >= SIDE) continue;
                products[c] = add_products(pixels[i], reference[(line - c) * WORDS + i], products[c]);
            }
        }
        const int finished = line - (SIDE - 1);
        if (finished >= 0) distances[finished] += squares - 2 * products[finished];
    }
}

// The numbers of one column's candidates, from a table of (columns, COLUMN).
__device__ __forceinline__ void load_numbers(const Key* table, int column, Key (&numbers)[COLUMN]) {
#pragma unroll
    for (int c = 0; c < COLUMN; c += 4) {
        unpack(*reinterpret_cast<const uint4*>(table + column * COLUMN + c), numbers + c);
    }
}

// A key is the bits of the float distance, less those that the number takes.
__device__ __forceinline__ Key float_key(float distance, Key number, int number_mask) {
    return (__float_as_int(distance) & ~number_mask) | number;
}

#endif
