#pragma once

#include <sys/mman.h>

#include <memory>

#include "base/result.h"

namespace augurfs {

template <typename T>
struct Unmap {
  void operator()(T* memory) const { munmap(memory, sizeof(T)); }
};

// Memory that a process has in common with the children that it makes afterwards.
template <typename T>
using SharedMemory = std::unique_ptr<T, Unmap<T>>;

// It starts as zeros, and only the pages that are touched take room.
template <typename T>
Result<SharedMemory<T>> map_shared_memory() {
  static_assert(std::is_trivially_destructible_v<T>);
  void* memory =
      mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) return fail_errno();
  madvise(memory, sizeof(T), MADV_DONTDUMP);
  return SharedMemory<T>(static_cast<T*>(memory));
}

}  // namespace augurfs
