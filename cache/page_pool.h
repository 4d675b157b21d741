#pragma once

#include <sys/uio.h>

#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "base/mutex.h"
#include "base/units.h"

namespace augurfs {

// Page-locked memory, handed out in pages. It is mapped and locked a slab at a time as it is needed, and a
// slab goes back to the system when nothing is left in it. A slab that cannot be locked is used unlocked.
// Thread-safe.
class PagePool {
 public:
  static constexpr size_t kPageBytes = 4096;

  // Pages that return to the pool by themselves. They need not be adjacent.
  class Pages {
   public:
    Pages(Pages&& other) noexcept = default;
    Pages& operator=(Pages&&) = delete;
    ~Pages();

    // Appends the memory that holds bytes [offset, offset + length).
    void gather(size_t offset, size_t length, std::vector<iovec>& out) const;
    [[nodiscard]] size_t bytes() const { return pages_.size() * kPageBytes; }

   private:
    friend class PagePool;
    struct Page {
      char* memory;
      size_t slab;
    };

    explicit Pages(PagePool& pool) : pool_(&pool) {}

    PagePool* pool_;
    std::vector<Page> pages_;
  };

  struct Usage {
    uint64_t bytes = 0;
    uint64_t locked_bytes = 0;
    bool lock_refused = false;
  };

  explicit PagePool(Bytes limit) : limit_(limit) {}

  // Nothing if that would pass the limit.
  std::optional<Pages> allocate(size_t bytes);
  [[nodiscard]] Usage usage() const;

 private:
  struct Unmap {
    void operator()(char* memory) const;
  };
  struct Slab {
    std::unique_ptr<char, Unmap> memory;
    std::vector<char*> free;
    bool locked = false;
  };

  bool add_slab() REQUIRES(mutex_);
  void release(const Pages& pages);

  const Bytes limit_;
  mutable Mutex mutex_;
  std::vector<Slab> slabs_ LOCKED_BY(mutex_);
  // The lowest is filled first, which keeps what is in use together, and in the slabs that are locked.
  std::set<size_t> with_room_ LOCKED_BY(mutex_);
  std::set<size_t> unmapped_ LOCKED_BY(mutex_);
  Usage usage_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
