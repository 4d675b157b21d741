#pragma once

#include <cerrno>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <utility>

namespace augurfs {

// An expected failure. Hot paths leave `message` empty; what reaches a person has one.
struct Error {
  int code = 0;
  std::string message;

  [[nodiscard]] std::string text() const;
};

// The code of a failure that is the user's wrong usage.
inline constexpr int kUsageError = E2BIG;

template <typename T>
using Result = tl::expected<T, Error>;
using Status = Result<void>;
using Failure = tl::unexpected<Error>;

inline Failure fail(int code, std::string message = {}) { return Failure(Error{code, std::move(message)}); }
inline Failure fail_errno() { return fail(errno); }

// The outcome of a system call that returns a negative number and sets errno on failure.
inline Status check(long returned) { return returned < 0 ? Status(fail_errno()) : Status(); }

// Words a failure for a person: "<doing>: <cause>; <remedy>".
Failure explain(const Error& error, std::string_view doing, std::string_view remedy = {});

template <typename T>
Result<T> explain(Result<T> result, std::string_view doing, std::string_view remedy = {}) {
  if (!result) return explain(result.error(), doing, remedy);
  return result;
}

namespace detail {
template <typename T>
T unwrap(Result<T>& result) {
  return std::move(*result);
}
inline void unwrap(Status& /*result*/) {}
}  // namespace detail

}  // namespace augurfs

// Yields the value of a Result, or returns its error from the enclosing function.
#define TRY(...) AUGURFS_TRY_AS(AUGURFS_PASTE(tried_, __COUNTER__), __VA_ARGS__)
#define AUGURFS_PASTE(left, right) AUGURFS_PASTE_EXPANDED(left, right)
#define AUGURFS_PASTE_EXPANDED(left, right) left##right
#define AUGURFS_TRY_AS(name, ...)                                      \
  ({                                                                   \
    auto name = (__VA_ARGS__);                                         \
    if (!(name)) return ::augurfs::Failure(std::move((name).error())); \
    ::augurfs::detail::unwrap(name);                                   \
  })
