// The 8-point transforms of the fused route, as butterflies in registers. Coefficients run from coarse to
// fine, and every basis function has unit length.
#ifndef GPU_BM3D_TRANSFORMS
#define GPU_BM3D_TRANSFORMS

constexpr int BLOCK = 8;
constexpr float ROOT_HALF = 0.70710678f, ROOT_EIGHTH = 0.35355339f;

struct Dct {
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

using Haar = Wavelet<false>;
using Bior15 = Wavelet<true>;

#endif
