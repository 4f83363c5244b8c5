// Comes after a kernel source, with KERNEL defined as its name: calls it, and reports its true signature.
#include <utility>

namespace emulator {

template <typename T>
UNTRACED T argument(const unsigned long long* bits) {
    T value;
    __builtin_memcpy(&value, bits, sizeof(T));
    return value;
}

template <typename... T, std::size_t... I>
void call(void (*)(T...), const unsigned long long* arguments, std::index_sequence<I...>) {
    KERNEL(argument<T>(arguments + I)...);
}

template <typename... T>
constexpr auto indices(void (*)(T...)) { return std::index_sequence_for<T...>{}; }

void run_kernel(const unsigned long long* arguments) { call(KERNEL, arguments, indices(KERNEL)); }

template <typename Function>
const char* spelled() { return __PRETTY_FUNCTION__; }

}  // namespace emulator

extern "C" const char* signature() { return emulator::spelled<decltype(KERNEL)>(); }
