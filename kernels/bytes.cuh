// Distances in a folded guide, four pixels at a time.
#ifndef GPU_BM3D_BYTES
#define GPU_BM3D_BYTES
#include "selection.cuh"

constexpr int WORD_PIXELS = 4;
constexpr int NUMBER_BITS = 11;  // of a key. A distance between two 8x8 blocks takes the next 20
constexpr int NUMBER_MASK = (1 << NUMBER_BITS) - 1;
constexpr Key OUTSIDE = 1u << 31;  // added to the key of a candidate that does not exist

// Adds the products of four pairs of bytes to `sum`.
__device__ __forceinline__ unsigned add_products(unsigned a, unsigned b, unsigned sum) {
#if __CUDA_ARCH__ >= 610
    return __dp4a(a, b, sum);
#else
    for (int at = 0; at < 32; at += 8) sum += (a >> at & 255) * (b >> at & 255);
    return sum;
#endif
}

// Adds their squared differences.
__device__ __forceinline__ unsigned add_distance(unsigned a, unsigned b, unsigned sum) {
    const unsigned differences = __vabsdiffu4(a, b);
    return add_products(differences, differences, sum);
}

// Loads a row's pixels from column `x`, which is in `first_word`. It reads no word that has none of them.
template <int WORDS>
__device__ __forceinline__ void load_line(const unsigned* first_word, unsigned x, unsigned (&pixels)[WORDS]) {
    unsigned word = first_word[0];
#pragma unroll
    for (int i = 0; i < WORDS; i++) {
        const unsigned next = i + 1 < WORDS || x % WORD_PIXELS ? first_word[i + 1] : 0;
        pixels[i] = __funnelshift_r(word, next, 8 * x);
        word = next;
    }
}

// The four pixels from any (y, x) of a guide of `words` words to a row. Beyond its edges they mean nothing.
__device__ __forceinline__ unsigned four_pixels(const unsigned* guide, int height, int words, int y, int x) {
    const unsigned* row = guide + min(unsigned(y), unsigned(height - 1)) * words;
    const unsigned last = words - 1;
    const unsigned first_word = row[min(unsigned(x >> 2), last)];
    const unsigned next_word = row[min(unsigned((x >> 2) + 1), last)];
    return __funnelshift_r(first_word, next_word, 8 * x);
}

#endif
