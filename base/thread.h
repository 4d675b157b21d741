#pragma once

#include <functional>
#include <thread>

#include "base/result.h"

namespace augurfs {

// `name` shows in top and in debuggers, and has at most 15 characters.
Result<std::jthread> start_thread(const char* name, std::function<void()> body);

// Calls `body` with each number below `count`, in order, on up to `threads` threads including this one. If
// one call throws, the rest are skipped and it is thrown from here.
void in_parallel(const char* name, size_t threads, size_t count, const std::function<void(size_t)>& body);

// The processor time that the calling thread has used.
double thread_cpu_seconds();

// For the calling thread: last among ordinary I/O. The idle class would starve a read that joins ours.
void lower_io_priority();

// For the calling thread: it has its usual share of the processor, but pushes nobody off a core when it
// wakes.
void stop_preempting();

// Where exceptions, which here mean a lack of memory or a bug, become failures.
template <typename Body>
auto guarded(const Body& body) -> decltype(body()) {
  try {
    return body();
  } catch (const std::bad_alloc&) {
    return fail(ENOMEM);
  } catch (const std::exception& exception) {
    return fail(EIO, exception.what());
  }
}

}  // namespace augurfs
