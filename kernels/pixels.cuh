// For the kernels in which a thread takes one pixel.
#ifndef GPU_BM3D_PIXELS
#define GPU_BM3D_PIXELS
#include "common.cuh"

constexpr int THREADS = 256;

// The pixel that this thread takes in an array of (layers, height, width). Each kernel says what its layers are.
// Grid: for each layer, as many thread blocks as hold its pixels in reading order.
struct Pixel {
    long long layer;
    int index;  // in reading order, within the layer
    int y, x;
    bool exists;  // false for the spare threads at a layer's end

    __device__ __forceinline__ Pixel(int height, int width) {
        const unsigned thread_blocks = (height * width + THREADS - 1) / THREADS;
        layer = blockIdx.x / thread_blocks;
        index = blockIdx.x % thread_blocks * THREADS + threadIdx.x;
        y = unsigned(index) / width;
        x = index - y * width;
        exists = y < height;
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
