#include "cli/timing/caches.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "base/fd.h"
#include "base/units.h"

namespace augurfs::cli {
namespace {

// Judged by its start.
bool stays_in_memory(int file, const Stat& st) {
  // Of other people's files, the kernel says that every page is there.
  if (st.st_size == 0 || (geteuid() != 0 && st.st_uid != geteuid())) return false;
  const size_t length = std::min(static_cast<size_t>(st.st_size), size_t{64 * kMiB});
  void* const mapping = mmap(nullptr, length, PROT_READ, MAP_SHARED, file, 0);
  if (mapping == MAP_FAILED) return false;
  std::vector<unsigned char> pages((length - 1) / static_cast<size_t>(getpagesize()) + 1);
  const bool known = mincore(mapping, length, pages.data()) == 0;
  munmap(mapping, length);
  return known && std::ranges::any_of(pages, [](unsigned char page) { return (page & 1U) != 0; });
}

bool drop_file(const std::string& path) {
  const Result<Fd> file = open_at(AT_FDCWD, path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
  const Result<Stat> st = file ? stat_of(file->get()) : fail(EACCES);
  return st && posix_fadvise(file->get(), 0, 0, POSIX_FADV_DONTNEED) == 0 &&
         !stays_in_memory(file->get(), *st);
}

}  // namespace

Result<Emptying> drop_contents(const std::string& directory) {
  namespace files = std::filesystem;
  const Fd top = TRY(explain(open_at(AT_FDCWD, directory, O_RDONLY | O_DIRECTORY), "cannot read " + directory,
                             "give a directory of yours"));
  const dev_t device = TRY(stat_of(top.get())).st_dev;
  // Only clean pages can be dropped.
  syncfs(top.get());
  Emptying emptying;
  std::error_code error;
  for (files::recursive_directory_iterator
           each(directory, files::directory_options::skip_permission_denied, error),
       end;
       !error && each != end; each.increment(error)) {
    const Result<Stat> st = stat_at(AT_FDCWD, each->path());
    if (!st || (S_ISDIR(st->st_mode) && st->st_dev != device)) {
      each.disable_recursion_pending();
    } else if (S_ISREG(st->st_mode)) {
      ++emptying.files;
      if (!drop_file(each->path())) ++emptying.files_kept;
    }
  }
  if (error)
    return explain(Error{error.value(), {}}, "cannot go through " + directory,
                   "run this while nothing else changes it");
  return emptying;
}

Status drop_all_caches() {
  sync();
  const auto write = [](const Fd& control) { return write_all(control.get(), "3"); };
  return explain(open_at(AT_FDCWD, "/proc/sys/vm/drop_caches", O_WRONLY).and_then(write),
                 "cannot drop the machine's caches", "run this as root, or without --drop-caches");
}

}  // namespace augurfs::cli
