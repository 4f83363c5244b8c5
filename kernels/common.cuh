// What every kernel shares. The host joins this file, any other header and one kernel into one source,
// and defines the capitalised names that no file defines. `nvcc -I kernels` also compiles each kernel alone.
//
// A *block* is a square of pixels, and CUDA's is always a *thread block*. A `batch_channel` counts the channels of all
// the images of a batch: it is image * channels + channel. An array that is optional comes with a flag `has_...`.
#ifndef GPU_BM3D_COMMON
#define GPU_BM3D_COMMON

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;

// Threads that a multiprocessor must be able to hold, which caps a kernel's registers at 64 or at 80.
// Outside sm_75 to sm_89 the compiler needs the 80, and would spill with fewer.
#if __CUDA_ARCH__ >= 750 && __CUDA_ARCH__ < 900
constexpr int RESIDENT_THREADS = 1024;
#else
constexpr int RESIDENT_THREADS = 768;
#endif

__device__ __forceinline__ int clamp(int value, int least, int most) { return min(max(value, least), most); }

// Between four values in registers and a vector, which moves in one 128-bit access.
__device__ __forceinline__ float4 pack(const float* from) { return make_float4(from[0], from[1], from[2], from[3]); }

template <typename Four, typename T>
__device__ __forceinline__ void unpack(const Four four, T* to) {
    to[0] = four.x;
    to[1] = four.y;
    to[2] = four.z;
    to[3] = four.w;
}

// The top-left pixel of a block.
struct __align__(4) Corner {
    short y, x;
};

// One 32-bit access, where a copy of the struct could take two.
__device__ __forceinline__ Corner load(const Corner* from) {
    const int bits = *reinterpret_cast<const int*>(from);
    return {short(bits), short(bits >> 16)};
}

__device__ __forceinline__ void store(Corner* to, int y, int x) {
    *reinterpret_cast<int*>(to) = y | x << 16;
}

// The warp's number, in a form that the compiler knows to be the same in every lane.
__device__ __forceinline__ int uniform_warp() { return __shfl_sync(ALL_LANES, threadIdx.x / WARP, 0); }

// How many of the lanes in a ballot come before this one.
__device__ __forceinline__ int lanes_before(unsigned ballot, int lane) { return __popc(ballot & ((1u << lane) - 1)); }

// Division by a number that is fixed for a launch, as a multiplication. It is exact below 2^31.
// The host's `divisor` finds the multiplier and the shift.
__device__ __forceinline__ unsigned divide(unsigned value, unsigned multiplier, int shift) {
    return __umulhi(2 * value, multiplier) >> shift;
}

// Hides how a pointer was made, so that the compiler keeps it and does not redo 64-bit sums for each index.
template <typename T>
__device__ __forceinline__ T* settled(T* pointer) {
#ifdef __CUDA_ARCH__
    asm("" : "+l"(pointer));
    __builtin_assume(__isGlobal(pointer));
#endif
    return pointer;
}

#ifndef DETERMINISTIC
#define DETERMINISTIC 0
#endif

// Estimates and weights are summed by atomic adds. Deterministic sums are in fixed point, with these
// scales, since a sum of integers does not depend on the order of the adds.
// Estimates stay within 2^20 sigma and weights within 1, which leaves room for 2^15 adds of the largest.
constexpr float ESTIMATE_SCALE = 1 << 28;
constexpr float WEIGHT_SCALE = 1ll << 40;

#if DETERMINISTIC
using Sum = long long;

__device__ __forceinline__ void add(Sum* sum, float value, float scale) {
    // There is no signed 64-bit atomicAdd, and two's complement needs none.
    atomicAdd(reinterpret_cast<unsigned long long*>(sum), (unsigned long long)__float2ll_rn(value * scale));
}

__device__ __forceinline__ float total(Sum sum, float scale) { return float(sum) * (1 / scale); }
#else
using Sum = float;

__device__ __forceinline__ void add(Sum* sum, float value, float) { atomicAdd(sum, value); }

__device__ __forceinline__ float total(Sum sum, float) { return sum; }
#endif

#endif
