#include "cache/page_pool.h"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/log.h"

namespace augurfs {
namespace {

// The smallest lock limit that systems set.
constexpr size_t kSlabBytes = 64 * kKiB;
constexpr size_t kSlabPages = kSlabBytes / PagePool::kPageBytes;

// Pages are locked as they are first written, outside the pool's mutex. The sanitizers turn mlock() into a
// call that does nothing, and leave this one alone.
bool lock(void* memory, size_t bytes) { return syscall(SYS_mlock2, memory, bytes, MLOCK_ONFAULT) == 0; }

}  // namespace

void PagePool::Unmap::operator()(char* memory) const { munmap(memory, kSlabBytes); }

PagePool::Pages::~Pages() {
  if (!pages_.empty()) pool_->release(*this);
}

void PagePool::Pages::gather(size_t offset, size_t length, std::vector<iovec>& out) const {
  while (length > 0) {
    char* start = pages_[offset / kPageBytes].memory + offset % kPageBytes;
    const size_t part = std::min(length, kPageBytes - offset % kPageBytes);
    if (!out.empty() && static_cast<char*>(out.back().iov_base) + out.back().iov_len == start) {
      out.back().iov_len += part;
    } else {
      out.push_back({start, part});
    }
    offset += part;
    length -= part;
  }
}

std::optional<PagePool::Pages> PagePool::allocate(size_t bytes) {
  const size_t count = (bytes + kPageBytes - 1) / kPageBytes;
  Pages pages(*this);
  pages.pages_.reserve(count);
  const Lock guard(mutex_);
  if (usage_.bytes + count * kPageBytes > limit_.count) return std::nullopt;
  while (pages.pages_.size() < count) {
    if (with_room_.empty() && !add_slab()) return std::nullopt;
    const size_t index = *with_room_.begin();
    Slab& slab = slabs_[index];
    pages.pages_.push_back({slab.free.back(), index});
    slab.free.pop_back();
    if (slab.free.empty()) with_room_.erase(index);
    usage_.bytes += kPageBytes;
    if (slab.locked) usage_.locked_bytes += kPageBytes;
  }
  return pages;
}

bool PagePool::add_slab() {
  void* memory = mmap(nullptr, kSlabBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return false;
  const size_t index = unmapped_.empty() ? slabs_.size() : unmapped_.extract(unmapped_.begin()).value();
  if (index == slabs_.size()) slabs_.emplace_back();

  Slab& slab = slabs_[index];
  slab.memory.reset(static_cast<char*>(memory));
  for (size_t page = kSlabPages; page-- > 0;) slab.free.push_back(slab.memory.get() + page * kPageBytes);
  slab.locked = lock(memory, kSlabBytes);
  if (!slab.locked && !std::exchange(usage_.lock_refused, true)) {
    log_warning(
        "the lock limit is reached, so the rest of the cache may be swapped out; raise it with ulimit -l");
  }
  with_room_.insert(index);
  return true;
}

void PagePool::release(const Pages& pages) {
  const Lock guard(mutex_);
  for (const auto& [memory, index] : pages.pages_) {
    Slab& slab = slabs_[index];
    usage_.bytes -= kPageBytes;
    if (slab.locked) usage_.locked_bytes -= kPageBytes;
    slab.free.push_back(memory);
    with_room_.insert(index);
    if (slab.free.size() < kSlabPages) continue;
    slab = {};
    with_room_.erase(index);
    unmapped_.insert(index);
  }
}

PagePool::Usage PagePool::usage() const {
  const Lock guard(mutex_);
  return usage_;
}

}  // namespace augurfs
