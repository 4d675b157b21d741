#include "base/directory.h"

#include <algorithm>
#include <array>

#include "base/fd.h"

namespace augurfs {
namespace {
constexpr size_t kBatchBytes = 32768;
}

Result<bool> read_entries(int fd, size_t bytes, const std::function<bool(const dirent64&)>& visit) {
  // The slack keeps a whole dirent64 in bounds even at the last, shorter record.
  alignas(dirent64) std::array<char, kBatchBytes + sizeof(dirent64)> batch;
  const ssize_t length = getdents64(fd, batch.data(), std::min(bytes, kBatchBytes));
  TRY(check(length));
  for (size_t at = 0; at < static_cast<size_t>(length);) {
    const auto& entry = *reinterpret_cast<const dirent64*>(&batch[at]);
    if (!visit(entry)) break;
    at += entry.d_reclen;
  }
  return length > 0;
}

Status for_each_entry(int fd, const std::function<bool(const dirent64&)>& visit) {
  bool more = true;
  while (more &&
         TRY(read_entries(fd, kBatchBytes, [&](const dirent64& entry) { return more = visit(entry); }))) {
  }
  return {};
}

Result<std::vector<std::string>> list_names(int directory) {
  const Fd fd = TRY(reopen_quietly(directory));
  std::vector<std::string> names;
  const Status listed = for_each_entry(fd.get(), [&](const dirent64& entry) {
    const std::string_view name = entry.d_name;
    if (name != "." && name != "..") names.emplace_back(name);
    return true;
  });
  // A directory that has been removed is empty.
  if (!listed && listed.error().code != ENOENT) return Failure(listed.error());
  std::ranges::sort(names);
  return names;
}

}  // namespace augurfs
