// What CuPy's own kernels use of CUDA, beyond cuda.h. They run on the same scheduler, with no checks.
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#include <initializer_list>
#include <type_traits>
#include <utility>

#include "cuda.h"

#define __host__
#define __constant__
#define __shfl_down_sync(mask, value, by, ...) shuffled(mask, value, min(threadIdx.x % 32 + (by), 31u), __LINE__)
constexpr int warpSize = 32;

template <typename A, typename B>
using Common = std::enable_if_t<std::is_arithmetic_v<A> && std::is_arithmetic_v<B>, std::common_type_t<A, B>>;
template <typename A, typename B>
Common<A, B> min(A a, B b) { return b < a || a != a ? b : a; }
template <typename A, typename B>
Common<A, B> max(A a, B b) { return b > a || a != a ? b : a; }

template <typename T, typename U>
T atomicAdd(T* address, U value) { return std::exchange(*address, *address + value); }
template <typename T>
T atomicCAS(T* address, T expected, T value) { return std::exchange(*address, *address == expected ? value : *address); }

inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }

struct __half_raw {
    unsigned short x;
};
struct half {
    _Float16 value;
    half() = default;
    half(float from) : value(from) {}
    template <typename T, typename = Common<T, T>>
    explicit half(T from) : value(from) {}
    explicit half(const __half_raw& raw) : value(__builtin_bit_cast(_Float16, raw.x)) {}
    operator float() const { return value; }
    operator __half_raw() const { return {__builtin_bit_cast(unsigned short, value)}; }
};
inline unsigned short __half_as_ushort(half value) { return __half_raw(value).x; }
inline half __ushort_as_half(unsigned short bits) { return half(__half_raw{bits}); }

#define THRUST_NAMESPACE_BEGIN namespace thrust {
#define THRUST_NAMESPACE_END }
#define THRUST_NS_QUALIFIER ::thrust
#include <cupy/complex.cuh>
#include <cupy/carray.cuh>
#include <cupy/math_constants.h>
#include <cupy/atomics.cuh>

// The driver passes a table of pointers to the arguments.
template <typename... T, size_t... I>
void call(void (*kernel)(T...), void** table, std::index_sequence<I...>) { kernel(*static_cast<T*>(table[I])...); }
template <typename... T>
void call(void (*kernel)(T...), unsigned long long table) { call(kernel, (void**)table, std::index_sequence_for<T...>()); }
