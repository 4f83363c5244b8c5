// The product of two matrices of bytes, by one warp on a tensor core. It needs sm_80.
#ifndef GPU_BM3D_TENSOR_CORES
#define GPU_BM3D_TENSOR_CORES

// Adds A B to `sums`, where A is 16x32 and B is 32x8. With g = lane / 4 and t = lane % 4, a lane holds:
//
//   a[n]      row g + n % 2 * 8,   the four columns from 4 * t + n / 2 * 16
//   b[n]      column g,            the four rows from 4 * t + n * 16
//   sums[n]   row g + n / 2 * 8,   column 2 * t + n % 2
__device__ __forceinline__ void add_matrix_product(const unsigned (&a)[4], const unsigned (&b)[2], int (&sums)[4]) {
#ifdef __CUDACC__
    asm volatile(
        "mma.sync.aligned.m16n8k32.row.col.s32.u8.u8.s32 "
        "{%0, %1, %2, %3}, {%4, %5, %6, %7}, {%8, %9}, {%10, %11, %12, %13};"
        : "=r"(sums[0]), "=r"(sums[1]), "=r"(sums[2]), "=r"(sums[3])
        : "r"(a[0]), "r"(a[1]), "r"(a[2]), "r"(a[3]), "r"(b[0]), "r"(b[1]),
          "r"(sums[0]), "r"(sums[1]), "r"(sums[2]), "r"(sums[3]));
#else
    mma_m16n8k32_u8(sums, a, b, sums);  // the emulator's
#endif
}

#endif
