// What every kernel shares. The host joins this file, any other header and one kernel into one source,
// and defines the capitalised names that no file defines. `nvcc -I kernels` also compiles each kernel alone.
#ifndef GPU_BM3D_COMMON
#define GPU_BM3D_COMMON

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;

// Threads that a multiprocessor must be able to hold, which caps a kernel's registers at 64 or at 80.
// Outside sm_75 to sm_89 the compiler needs the 80, and would spill with fewer.
#if __CUDA_ARCH__ >= 750 && __CUDA_ARCH__ < 900
constexpr int RESIDENT = 1024;
#else
constexpr int RESIDENT = 768;
#endif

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

// Division by a number that is fixed for a launch, as a multiplication. It is exact below 2^31.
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

// Estimates and weights are summed by atomic adds. Integer sums do not depend on the order of the adds.
// Estimates stay within 2^20 sigma and weights within 1, which leaves room for 2^15 adds of the largest.
constexpr float ESTIMATE_STEPS = 1 << 28;
constexpr float WEIGHT_STEPS = 1ll << 40;

#if DETERMINISTIC
using Sum = long long;

__device__ __forceinline__ void add(Sum* sum, float value, float steps) {
    // There is no signed 64-bit atomicAdd, and two's complement needs none.
    atomicAdd(reinterpret_cast<unsigned long long*>(sum), (unsigned long long)__float2ll_rn(value * steps));
}

__device__ __forceinline__ float total(Sum sum, float steps) { return float(sum) * (1 / steps); }
#else
using Sum = float;

__device__ __forceinline__ void add(Sum* sum, float value, float) { atomicAdd(sum, value); }

__device__ __forceinline__ float total(Sum sum, float) { return sum; }
#endif

#endif
