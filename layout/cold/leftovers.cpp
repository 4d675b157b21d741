#include "layout/cold/leftovers.h"

#include <unistd.h>

#include "base/directory.h"
#include "base/file_copy.h"
#include "layout/cold/names.h"
#include "layout/cold/notes.h"

namespace augurfs {
namespace {

constexpr size_t kPage = 4096;

using ReadBytes = std::function<Result<size_t>(std::span<char>, uint64_t)>;

Result<Fd> open_entry(int directory, const std::string& name) {
  const Fd place = TRY(open_at(directory, name, O_PATH | O_NOFOLLOW));
  if (!S_ISREG(TRY(stat_of(place.get())).st_mode)) return fail(EINVAL);
  return with_owner_rights(place.get(), [&] { return reopen_quietly(place.get()); });
}

ReadBytes as_stored(const Fd& fd) {
  return [&fd](std::span<char> bytes, uint64_t offset) { return read_at(fd.get(), bytes, offset); };
}

ReadBytes as_inflated(const Fd& fd, const ColdReader& reader) {
  return [&](std::span<char> bytes, uint64_t offset) { return reader.read(fd.get(), bytes, offset); };
}

// From `zeros_from` on, a page of zeros is taken for one that was never written.
Result<bool> is_start_of(const ReadBytes& part, const ReadBytes& whole, uint64_t zeros_from) {
  std::string ours(kPage, '\0');
  std::string theirs = ours;
  for (uint64_t at = 0;; at += kPage) {
    const std::string_view page(ours.data(), TRY(part(ours, at)));
    if (page.empty()) return true;
    const std::string_view wanted(theirs.data(), TRY(whole(theirs, at)));
    const bool unwritten = at >= zeros_from && page.size() <= wanted.size() &&
                           page.find_first_not_of('\0') == std::string_view::npos;
    if (!unwritten && !wanted.starts_with(page)) return false;
  }
}

// What was compared may be in memory alone.
Status make_durable(int directory, const Fd& file) {
  TRY(check(fsync(file.get())));
  return sync_directory(directory);
}

// Whether `part` was being made from, or into, the entry.
Result<bool> is_unfinished_form_of(const Fd& part, int directory, const std::string& name) {
  const Fd whole = TRY(open_entry(directory, name));
  const ColdReader reader(TRY(ColdReader::label_of(whole.get())));
  if (!TRY(is_start_of(as_stored(part), as_stored(whole), kPage)) &&
      !TRY(is_start_of(as_stored(part), as_inflated(whole, reader), kPage)))
    return false;
  TRY(reader.verify(whole.get(), [] { return false; }));
  TRY(make_durable(directory, whole));
  return true;
}

}  // namespace

Result<bool> holds_only_parts_of(int directory, const std::string& part, const std::string& whole) {
  const Fd ours = TRY(open_entry(directory, part));
  const Fd theirs = TRY(open_entry(directory, whole));
  return is_start_of(as_stored(ours), as_stored(theirs), 0);
}

Result<bool> is_redundant(int directory, const std::string& name) {
  const Fd fd = TRY(open_entry(directory, name));
  if (SwapNote::is_aside(name)) {
    return TRY(stat_of(fd.get())).st_size == 0 ||
           std::ranges::any_of(TRY(list_names(directory)), [&](const std::string& other) {
             return looks_cold(other) && is_unfinished_form_of(fd, directory, other).value_or(false);
           });
  }
  const ColdLabel label = TRY(ColdReader::label_of(fd.get()));
  if (cold_name(label.name) != name || !TRY(has_cold_file(directory, label.name))) return false;
  const Fd plain = TRY(open_entry(directory, label.name));
  const ColdReader reader(label);
  if (!TRY(is_start_of(as_inflated(fd, reader), as_stored(plain), UINT64_MAX))) return false;
  TRY(make_durable(directory, plain));
  return true;
}

}  // namespace augurfs
