// CUDA's device language, for the host compiler. It comes before an unchanged kernel source.
#pragma once
#include "emulator.h"

#define __global__
#define __device__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define UNTRACED __attribute__((no_sanitize_thread, noinline))

// Blocks run one at a time, so they can share statics. AddressSanitizer guards no named section.
#ifdef __SANITIZE_ADDRESS__
#define __shared__ static
#else
#define __shared__ static __attribute__((section("cuda_shared")))
#endif
__shared__ __attribute__((used, aligned(128))) int first_bank[32];

#define threadIdx emulator::here.thread
#define blockIdx emulator::here.block
#define blockDim emulator::here.threads
#define gridDim emulator::here.blocks

#define __syncthreads() emulator::barrier(__LINE__)
#define __syncwarp(...) emulator::warp_barrier(~0u, __LINE__)
#define __ballot_sync(mask, vote) emulator::ballot(mask, vote, __LINE__)
#define __shfl_sync(mask, value, ...) shuffled(mask, value, source_lane(__VA_ARGS__), __LINE__)
#define __shfl_xor_sync(mask, value, flip, ...) shuffled(mask, value, threadIdx.x % 32 ^ (flip), __LINE__)
#define __shfl_up_sync(mask, value, by, ...) \
    shuffled(mask, value, threadIdx.x - (threadIdx.x % 32 < (by) ? 0 : (by)), __LINE__)

// With a `width`, a shuffle counts lanes from the start of the caller's own segment of the warp.
inline int source_lane(int lane, int width = 32) { return threadIdx.x % 32 / width * width + (lane & width - 1); }

template <typename T>
UNTRACED T shuffled(unsigned mask, T value, int lane, int line) {
    unsigned words[(sizeof(T) + 3) / 4] = {};
    __builtin_memcpy(words, &value, sizeof(T));
    for (unsigned& word : words) word = emulator::shuffle(mask, word, lane & 31, line);
    __builtin_memcpy(&value, words, sizeof(T));
    return value;
}

// Copied as one access of 16 bytes, which the compiler would otherwise split into four.
template <typename T>
struct alignas(16) Vector {
    T x, y, z, w;
    Vector() = default;
    Vector(T x, T y, T z, T w) : x(x), y(y), z(z), w(w) {}
    UNTRACED Vector(const Vector& from) { copy(from, __builtin_return_address(0)); }
    UNTRACED void operator=(const Vector& from) { copy(from, __builtin_return_address(0)); }
    UNTRACED void copy(const Vector& from, const void* site) {
        emulator::access(&from, 16, emulator::READ, site);
        emulator::access(this, 16, emulator::WRITE, site);
        x = from.x;
        y = from.y;
        z = from.z;
        w = from.w;
    }
};
using float4 = Vector<float>;
using int4 = Vector<int>;
using uint4 = Vector<unsigned>;
inline uint4 make_uint4(unsigned x, unsigned y, unsigned z, unsigned w) { return {x, y, z, w}; }
inline float4 make_float4(float x, float y, float z, float w) { return {x, y, z, w}; }

// Only the forms that CUDA has.
#define ATOMIC_ADD(T)                                                                       \
    UNTRACED static T atomicAdd(T* address, T value) {                                      \
        emulator::access(address, sizeof(T), emulator::ATOMIC, __builtin_return_address(0)); \
        const T old = *address;                                                             \
        *address = old + value;                                                             \
        return old;                                                                         \
    }
ATOMIC_ADD(int)
ATOMIC_ADD(float)
ATOMIC_ADD(unsigned long long)

inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline unsigned min(unsigned a, unsigned b) { return a < b ? a : b; }
inline unsigned max(unsigned a, unsigned b) { return a > b ? a : b; }
#define fminf __builtin_fminf
#define fmaxf __builtin_fmaxf
#define fmaf(a, b, c) ((a) * (b) + (c))
#define sqrtf __builtin_sqrtf
#define __expf __builtin_expf
#define logf __builtin_logf
#define asinhf __builtin_asinhf
#define fabsf __builtin_fabsf
#define ceilf __builtin_ceilf
#define rintf __builtin_rintf
#define rint __builtin_rint
inline float rsqrtf(float value) { return 1 / sqrtf(value); }
template <typename T>
inline T __ldg(const T* address) { return *address; }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned by) {
    return ((unsigned long long)high << 32 | low) >> by % 32;
}
inline int __float2int_rn(float value) { return int(rintf(value)); }
inline unsigned __vabsdiffu4(unsigned a, unsigned b) {
    unsigned result = 0;
    for (int at = 0; at < 32; at += 8) {
        const int difference = int(a >> at & 255) - int(b >> at & 255);
        result |= unsigned(__builtin_abs(difference)) << at;
    }
    return result;
}
inline float __fdividef(float a, float b) { return a / b; }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline long long __float2ll_rn(float value) { return (long long)__builtin_rintf(value); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }
inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }

#include "tensor_cores.h"
