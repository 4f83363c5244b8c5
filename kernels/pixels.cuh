// For the kernels in which a thread takes one pixel.
#ifndef GPU_BM3D_PIXELS
#define GPU_BM3D_PIXELS
#include "common.cuh"

constexpr int THREADS = 256;

// Grid: for each plane, as many blocks as hold its pixels in reading order.
struct Pixel {
    long long plane;
    int index, y, x;
    bool exists;

    __device__ __forceinline__ Pixel(int height, int width) {
        const unsigned blocks = (height * width + THREADS - 1) / THREADS;
        plane = blockIdx.x / blocks, index = blockIdx.x % blocks * THREADS + threadIdx.x;
        y = unsigned(index) / width, x = index - y * width, exists = y < height;
    }
};

// Where any place falls when an axis is mirrored at both its ends.
__device__ __forceinline__ int mirror(int place, int side) {
    while (unsigned(place) >= side) place = place < 0 ? -1 - place : 2 * side - 1 - place;
    return place;
}

#ifndef REAL
#define REAL float  // the type in which images are converted
#endif
using Real = REAL;

#endif
