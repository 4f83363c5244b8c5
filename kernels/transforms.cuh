// The 8-point transforms of the fused route, as butterflies in registers. Coefficients run from coarse to
// fine, and every basis function has unit length.
#ifndef GPU_BM3D_TRANSFORMS
#define GPU_BM3D_TRANSFORMS

constexpr int BLOCK = 8;
constexpr float ROOT_HALF = 0.70710678f, ROOT_EIGHTH = 0.35355339f;

struct Cosines {
    // cos(k * pi / 16) / 2
    static constexpr float C1 = 0.49039264f, C2 = 0.46193977f, C3 = 0.41573481f;
    static constexpr float C5 = 0.27778512f, C6 = 0.19134172f, C7 = 0.09754516f;

    // The odd half of the transform is a symmetric matrix, so both directions use it.
    static __device__ __forceinline__ void odd(float a, float b, float c, float d, float (&out)[4]) {
        out[0] = C1 * a + C3 * b + C5 * c + C7 * d;
        out[1] = C3 * a - C7 * b - C1 * c - C5 * d;
        out[2] = C5 * a - C1 * b + C7 * c + C3 * d;
        out[3] = C7 * a - C5 * b + C3 * c - C1 * d;
    }

    static __device__ __forceinline__ void forward(float (&v)[BLOCK]) {
        float odds[4];
        odd(v[0] - v[7], v[1] - v[6], v[2] - v[5], v[3] - v[4], odds);
        const float a = v[0] + v[7], b = v[1] + v[6], c = v[2] + v[5], d = v[3] + v[4];
        v[0] = ((a + d) + (b + c)) * ROOT_EIGHTH;
        v[4] = ((a + d) - (b + c)) * ROOT_EIGHTH;
        v[2] = C2 * (a - d) + C6 * (b - c);
        v[6] = C6 * (a - d) - C2 * (b - c);
#pragma unroll
        for (int i = 0; i < 4; i++) v[2 * i + 1] = odds[i];
    }

    static __device__ __forceinline__ void inverse(float (&v)[BLOCK]) {
        float odds[4];
        odd(v[1], v[3], v[5], v[7], odds);
        const float outer = (v[0] + v[4]) * ROOT_EIGHTH, inner = (v[0] - v[4]) * ROOT_EIGHTH;
        const float outer_tilt = C2 * v[2] + C6 * v[6], inner_tilt = C6 * v[2] - C2 * v[6];
        const float evens[4] = {outer + outer_tilt, inner + inner_tilt, inner - inner_tilt, outer - outer_tilt};
#pragma unroll
        for (int i = 0; i < 4; i++) v[i] = evens[i] + odds[i], v[7 - i] = evens[i] - odds[i];
    }
};

// On a period of 8, bior1.5 is Haar with one lifting step, which changes the lengths of two kinds of row.
template <bool LIFTED>
struct Wavelet {
    static constexpr float LIFT = -11.0f / 64;
    static constexpr float COARSE_NORM = LIFTED ? 2.99087153f : 2.82842712f;  // sqrt(8 + 32 * LIFT^2)
    static constexpr float MIDDLE_NORM = LIFTED ? 2.05823423f : 2.0f;         // sqrt(4 + 8 * LIFT^2)

    static __device__ __forceinline__ void forward(float (&v)[BLOCK]) {
        float sums[4], fine[4];
#pragma unroll
        for (int i = 0; i < 4; i++) sums[i] = v[2 * i] + v[2 * i + 1], fine[i] = v[2 * i] - v[2 * i + 1];
        float coarse = (sums[0] + sums[1]) - (sums[2] + sums[3]), first = sums[0] - sums[1], second = sums[2] - sums[3];
        if (LIFTED) {
            const float even = fine[0] - fine[2], odd = fine[1] - fine[3];
            coarse += (even - odd) * (2 * LIFT), first -= (even + odd) * LIFT, second += (even + odd) * LIFT;
        }
        v[0] = ((sums[0] + sums[1]) + (sums[2] + sums[3])) * ROOT_EIGHTH;
        v[1] = coarse * (1 / COARSE_NORM), v[2] = first * (1 / MIDDLE_NORM), v[3] = second * (1 / MIDDLE_NORM);
#pragma unroll
        for (int i = 0; i < 4; i++) v[4 + i] = fine[i] * ROOT_HALF;
    }

    static __device__ __forceinline__ void inverse(float (&v)[BLOCK]) {
        const float mean = v[0] * ROOT_EIGHTH, coarse = v[1] * (COARSE_NORM / 8);
        const float first = v[2] * (MIDDLE_NORM / 4), second = v[3] * (MIDDLE_NORM / 4);
        float sums[4] = {mean + coarse + first, mean + coarse - first, mean - coarse + second, mean - coarse - second};
        const float fine[4] = {v[4] * ROOT_HALF, v[5] * ROOT_HALF, v[6] * ROOT_HALF, v[7] * ROOT_HALF};
        if (LIFTED) {
            const float even = (fine[0] - fine[2]) * LIFT, odd = (fine[1] - fine[3]) * LIFT;
            sums[0] += odd, sums[1] -= even, sums[2] -= odd, sums[3] += even;
        }
#pragma unroll
        for (int i = 0; i < 4; i++) v[2 * i] = sums[i] + fine[i], v[2 * i + 1] = sums[i] - fine[i];
    }
};

// The DCT of a cube of 4x4x4 that is seen as 8x8, as cubes.py lays it out. Its rows and columns differ.
struct Cube {
    static constexpr float COS = 0.92387953f, SIN = 0.38268343f;

    static __device__ __forceinline__ void butterfly(float& a, float& b) {
        const float sum = (a + b) * ROOT_HALF;
        b = (a - b) * ROOT_HALF, a = sum;
    }

    static __device__ __forceinline__ void rotate(float& a, float& b, float sine) {
        const float first = COS * a + sine * b;
        b = COS * b - sine * a, a = first;
    }

    // A butterfly between two sets of four values, which lie `APART` and `NEXT` places apart, and the DCT of each.
    template <int APART, int NEXT, bool BACK>
    static __device__ __forceinline__ void step(float (&v)[BLOCK]) {
#pragma unroll
        for (int i = 0; i < 4; i++) butterfly(v[i * NEXT], v[i * NEXT + APART]);
#pragma unroll
        for (int set = 0; set <= APART; set += APART) {
            float &a = v[set], &b = v[set + NEXT], &c = v[set + 2 * NEXT], &d = v[set + 3 * NEXT];
            if (BACK) rotate(b, d, -SIN), butterfly(a, b), butterfly(c, d), butterfly(a, c), butterfly(b, d);
            const float third = c;
            if (BACK) c = d, d = b, b = third;
            if (!BACK) c = b, b = d, d = third;
            if (!BACK) butterfly(a, c), butterfly(b, d), butterfly(a, b), butterfly(c, d), rotate(b, d, SIN);
        }
    }

    // The rotation that is left between the odd rows of a column and of the one four lanes away.
    static __device__ __forceinline__ void twist(float (&v)[BLOCK], float sign) {
        const float sine = threadIdx.x & 4 ? -sign * SIN : sign * SIN;
#pragma unroll
        for (int n = 1; n < BLOCK; n += 2) v[n] = COS * v[n] + sine * __shfl_xor_sync(0xffffffffu, v[n], 4);
    }

    static __device__ __forceinline__ void forward(float (&v)[BLOCK]) { step<4, 1, false>(v); }
    static __device__ __forceinline__ void inverse(float (&v)[BLOCK]) { step<4, 1, true>(v); }
    static __device__ __forceinline__ void forward_column(float (&v)[BLOCK]) { step<1, 2, false>(v), twist(v, 1); }
    static __device__ __forceinline__ void inverse_column(float (&v)[BLOCK]) { twist(v, -1), step<1, 2, true>(v); }
};

// A transform that treats a block's columns as it does its rows.
template <typename Line>
struct Separable : Line {
    static __device__ __forceinline__ void forward_column(float (&v)[BLOCK]) { Line::forward(v); }
    static __device__ __forceinline__ void inverse_column(float (&v)[BLOCK]) { Line::inverse(v); }
};

using Dct = Separable<Cosines>;
using Haar = Separable<Wavelet<false>>;
using Bior15 = Separable<Wavelet<true>>;

#endif
