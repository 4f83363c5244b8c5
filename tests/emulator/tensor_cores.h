// The instructions of tensor cores, as the PTX manual defines them.
#pragma once

namespace emulator::m16n8k32 {

#define FRAGMENT __attribute__((always_inline)) constexpr

// "Matrix Fragments for mma.m16n8k32", for .u8 multiplicands: the row and column of a lane's element i.
// A register holds four elements of A or B, from its low byte to its high one.
struct Place {
    int row, column;
};

FRAGMENT int group_id(int lane) { return lane >> 2; }
FRAGMENT int thread_in_group(int lane) { return lane % 4; }

FRAGMENT Place in_a(int lane, int i) {
    const bool is_upper = i < 4 || (8 <= i && i < 12);
    return {group_id(lane) + (is_upper ? 0 : 8), thread_in_group(lane) * 4 + (i & 3) + (i < 8 ? 0 : 16)};
}

FRAGMENT Place in_b(int lane, int i) { return {thread_in_group(lane) * 4 + (i & 3) + (i < 4 ? 0 : 16), group_id(lane)}; }

FRAGMENT Place in_c(int lane, int i) { return {group_id(lane) + (i < 2 ? 0 : 8), thread_in_group(lane) * 2 + (i & 1)}; }

// Warps take turns only at barriers, so they can share these.
inline short a_by_rows[16][32], b_by_columns[8][32];

}  // namespace emulator::m16n8k32

// mma.sync.aligned.m16n8k32.row.col.s32.u8.u8.s32 d, a, b, c. All 32 lanes must reach it, or the launch fails.
// It runs hundreds of times in each thread, so it is optimised, and spared the checks that its caller has.
__attribute__((noinline, no_sanitize("thread", "address", "undefined"), optimize("O3")))
static void mma_m16n8k32_u8(int (&d)[4], const unsigned (&a)[4], const unsigned (&b)[2], const int (&c)[4]) {
    using namespace emulator::m16n8k32;
    const int lane = emulator::here.thread.x % 32;
    for (int i = 0; i < 16; i++) a_by_rows[in_a(lane, i).row][in_a(lane, i).column] = a[i / 4] >> 8 * (i % 4) & 255;
    for (int i = 0; i < 8; i++) b_by_columns[in_b(lane, i).column][in_b(lane, i).row] = b[i / 4] >> 8 * (i % 4) & 255;
    emulator::ballot(~0u, true, __LINE__);  // the lanes meet, but as on a GPU this orders no accesses to memory
    for (int i = 0; i < 4; i++) {
        const Place place = in_c(lane, i);
        unsigned sum = c[i];
        for (int k = 0; k < 32; k++) sum += a_by_rows[place.row][k] * b_by_columns[place.column][k];
        d[i] = sum;
    }
    emulator::ballot(~0u, true, __LINE__);
}
