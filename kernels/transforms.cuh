// The 8-point transforms of the fused route, as butterflies in registers. Coefficients run from coarse to fine.
//
// To save multiplications, `analyse` leaves its basis functions at whatever length they come to, whose square is
// `square(n)`. `synthesise` undoes it, but for a factor of `GAIN`. The filters fold both into factors that they
// need anyway.
#ifndef GPU_BM3D_TRANSFORMS
#define GPU_BM3D_TRANSFORMS

constexpr int BLOCK = 8;
constexpr float ROOT_HALF = 0.70710678f;

// Replaces a and b with a + scale * b and a - scale * b.
__device__ __forceinline__ void butterfly(float& a, float& b, float scale = 1) {
    const float sum = fmaf(b, scale, a);
    b = fmaf(b, -scale, a);
    a = sum;
}

struct Cosines {
    // The tangent of k * pi / 16.
    static constexpr float TAN1 = 0.19891237f;
    static constexpr float TAN2 = 0.41421356f;
    static constexpr float TAN3 = 0.66817864f;
    // Twice the square of its cosine.
    static constexpr float COS1 = 1.92387953f;
    static constexpr float COS2 = 1.70710678f;
    static constexpr float COS3 = 1.38268343f;
    static constexpr float GAIN = 8;

    static __device__ __forceinline__ constexpr float square(int n) {
        if (n % 4 == 0) return GAIN;
        if (n % 2 == 0) return GAIN / COS2;
        return n == 1 || n == 7 ? GAIN / COS1 : GAIN / COS3;
    }

    // A reflection, divided by its cosine. Both directions use it.
    static __device__ __forceinline__ void reflect(float& a, float& b, float tangent) {
        const float first = fmaf(b, tangent, a);
        b = fmaf(a, tangent, -b);
        a = first;
    }

    static __device__ __forceinline__ void analyse(float (&v)[BLOCK]) {
        float even[4] = {v[0], v[1], v[2], v[3]};
        float odd[4] = {v[7], v[6], v[5], v[4]};
#pragma unroll
        for (int i = 0; i < 4; i++) butterfly(even[i], odd[i]);

        butterfly(even[0], even[3]);
        butterfly(even[1], even[2]);
        butterfly(even[0], even[1]);
        reflect(even[3], even[2], TAN2);

        butterfly(odd[1], odd[2]);
        butterfly(odd[0], odd[1], ROOT_HALF);
        butterfly(odd[3], odd[2], ROOT_HALF);
        odd[2] = -odd[2];
        reflect(odd[0], odd[3], TAN1);
        reflect(odd[1], odd[2], TAN3);

        const float spectrum[BLOCK] = {even[0], odd[0], even[3], odd[1], even[1], odd[2], even[2], odd[3]};
#pragma unroll
        for (int n = 0; n < BLOCK; n++) v[n] = spectrum[n];
    }

    // The same steps backwards. Each butterfly's scale makes up for what its two inputs differ in length.
    static __device__ __forceinline__ void synthesise(float (&v)[BLOCK]) {
        float even[4] = {v[0], v[4], v[6], v[2]};
        float odd[4] = {v[1], v[3], v[5], v[7]};

        reflect(even[3], even[2], TAN2);
        butterfly(even[0], even[1]);
        butterfly(even[1], even[2], COS2);
        butterfly(even[0], even[3], COS2);

        reflect(odd[1], odd[2], TAN3);
        reflect(odd[0], odd[3], TAN1);
        butterfly(odd[3], odd[2], -COS3 / COS1);
        butterfly(odd[0], odd[1], COS3 / COS1);
        butterfly(odd[1], odd[2]);

#pragma unroll
        for (int i = 0; i < 4; i++) {
            butterfly(even[i], odd[i], i == 1 || i == 2 ? COS1 * ROOT_HALF : COS1);
            v[i] = even[i];
            v[7 - i] = odd[i];
        }
    }

    // The DCT whose basis functions have unit length.
    static __device__ __forceinline__ void forward(float (&v)[BLOCK]) {
        analyse(v);
#pragma unroll
        for (int n = 0; n < BLOCK; n++) v[n] *= 1 / sqrtf(square(n));
    }
};

// On a period of 8, bior1.5 is Haar with one lifting step, which changes the lengths of two kinds of row.
template <bool LIFTED>
struct Wavelet {
    static constexpr float LIFT = LIFTED ? -11.0f / 64 : 0;
    static constexpr float GAIN = 8;

    static __device__ __forceinline__ constexpr float square(int n) {
        if (n >= 4) return 2;
        if (n >= 2) return 4 + 8 * LIFT * LIFT;
        return n == 1 ? 8 + 32 * LIFT * LIFT : 8;
    }

    static __device__ __forceinline__ void analyse(float (&v)[BLOCK]) {
        float sums[4] = {v[0], v[2], v[4], v[6]};
        float fine[4] = {v[1], v[3], v[5], v[7]};
#pragma unroll
        for (int i = 0; i < 4; i++) butterfly(sums[i], fine[i]);
        butterfly(sums[0], sums[1]);
        butterfly(sums[2], sums[3]);
        butterfly(sums[0], sums[2]);
        v[0] = sums[0];
        v[1] = sums[2];
        v[2] = sums[1];
        v[3] = sums[3];
#pragma unroll
        for (int i = 0; i < 4; i++) v[4 + i] = fine[i];
        if (LIFTED) lift(v, LIFT);
    }

    static __device__ __forceinline__ void synthesise(float (&v)[BLOCK]) {
        if (LIFTED) lift(v, -LIFT);
        float sums[4] = {v[0], v[2], v[1], v[3]};
        float fine[4] = {v[4], v[5], v[6], v[7]};
        butterfly(sums[0], sums[2]);
        butterfly(sums[0], sums[1], 2);
        butterfly(sums[2], sums[3], 2);
#pragma unroll
        for (int i = 0; i < 4; i++) {
            butterfly(sums[i], fine[i], 4);
            v[2 * i] = sums[i];
            v[2 * i + 1] = fine[i];
        }
    }

    // Adds some of the finest coefficients to the coarser ones.
    static __device__ __forceinline__ void lift(float (&v)[BLOCK], float amount) {
        float sum = v[4] - v[6];
        float difference = v[5] - v[7];
        butterfly(sum, difference);
        v[1] = fmaf(difference, 2 * amount, v[1]);
        v[2] = fmaf(sum, -amount, v[2]);
        v[3] = fmaf(sum, amount, v[3]);
    }
};

// The DCT of a cube of 4x4x4 that is seen as 8x8, as cubes.py lays it out. Its rows and columns differ.
struct Cube {
    static constexpr float COS = 0.92387953f;  // of pi / 8
    static constexpr float SIN = 0.38268343f;
    static constexpr float GAIN = 1;

    static __device__ __forceinline__ constexpr float square(int) { return 1; }

    static __device__ __forceinline__ void butterfly(float& a, float& b) {
        const float sum = (a + b) * ROOT_HALF;
        b = (a - b) * ROOT_HALF;
        a = sum;
    }

    static __device__ __forceinline__ void rotate(float& a, float& b, float sine) {
        const float first = COS * a + sine * b;
        b = COS * b - sine * a;
        a = first;
    }

    // The DCT of four values, in place.
    static __device__ __forceinline__ void dct4(float& a, float& b, float& c, float& d) {
        const float third = c;
        c = b;
        b = d;
        d = third;
        butterfly(a, c);
        butterfly(b, d);
        butterfly(a, b);
        butterfly(c, d);
        rotate(b, d, SIN);
    }

    static __device__ __forceinline__ void inverse_dct4(float& a, float& b, float& c, float& d) {
        rotate(b, d, -SIN);
        butterfly(a, b);
        butterfly(c, d);
        butterfly(a, c);
        butterfly(b, d);
        const float third = c;
        c = d;
        d = b;
        b = third;
    }

    // A butterfly between two sets of four values, which lie `APART` and `NEXT` places apart, and the DCT of each.
    template <int APART, int NEXT, bool INVERSE>
    static __device__ __forceinline__ void transform_sets(float (&v)[BLOCK]) {
#pragma unroll
        for (int i = 0; i < 4; i++) butterfly(v[i * NEXT], v[i * NEXT + APART]);
#pragma unroll
        for (int set = 0; set <= APART; set += APART) {
            if (INVERSE) inverse_dct4(v[set], v[set + NEXT], v[set + 2 * NEXT], v[set + 3 * NEXT]);
            else dct4(v[set], v[set + NEXT], v[set + 2 * NEXT], v[set + 3 * NEXT]);
        }
    }

    // The rotation that is left between the odd rows of a column and of the one four lanes away.
    static __device__ __forceinline__ void twist(float (&v)[BLOCK], float sign) {
        const float sine = threadIdx.x & 4 ? -sign * SIN : sign * SIN;
#pragma unroll
        for (int n = 1; n < BLOCK; n += 2) v[n] = COS * v[n] + sine * __shfl_xor_sync(0xffffffffu, v[n], 4);
    }

    static __device__ __forceinline__ void analyse(float (&v)[BLOCK]) { transform_sets<4, 1, false>(v); }
    static __device__ __forceinline__ void synthesise(float (&v)[BLOCK]) { transform_sets<4, 1, true>(v); }

    static __device__ __forceinline__ void analyse_column(float (&v)[BLOCK]) {
        transform_sets<1, 2, false>(v);
        twist(v, 1);
    }

    static __device__ __forceinline__ void synthesise_column(float (&v)[BLOCK]) {
        twist(v, -1);
        transform_sets<1, 2, true>(v);
    }
};

// A transform that treats a block's columns as it does its rows.
template <typename Line>
struct Separable : Line {
    static __device__ __forceinline__ void analyse_column(float (&v)[BLOCK]) { Line::analyse(v); }
    static __device__ __forceinline__ void synthesise_column(float (&v)[BLOCK]) { Line::synthesise(v); }
};

using Dct = Separable<Cosines>;
using Haar = Separable<Wavelet<false>>;
using Bior15 = Separable<Wavelet<true>>;

#endif
