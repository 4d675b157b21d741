#include "layout/content.h"

#include <fcntl.h>

#include "base/path.h"

namespace augurfs {

Result<Stat> stat_as_plain(int source, const std::string& path) {
  const Stored stored = TRY(find_stored_beneath(source, path));
  return as_plain(stored.st, stored.cold);
}

Result<Content> Content::open(int source, const std::string& path) {
  std::optional<Stored> cold;
  auto place = open_beneath(source, path, O_PATH);
  if (!place && place.error().code == ENOENT) {
    cold = TRY(find_stored_beneath(source, path));
    place = open_beneath(source, join(parent_of(path), cold->name), O_PATH);
  }
  const Fd found = TRY(std::move(place));
  const Stat st = TRY(stat_of(found.get()));
  if (!S_ISREG(st.st_mode)) return fail(EINVAL, "it is not a regular file");
  if (cold && FileVersion::of(cold->st) != FileVersion::of(st)) return fail(ESTALE);

  Content content;
  content.fd_ = TRY(reopen_quietly(found.get()));
  content.st_ = as_plain(st, cold ? cold->cold : std::nullopt);
  content.stored_version_ = FileVersion::of(st);
  if (cold && cold->cold) content.cold_ = std::make_unique<ColdReader>(*cold->cold);
  return content;
}

Result<std::string> Content::read(Range range) const {
  std::string bytes(range.length, '\0');
  if (TRY(cold_ ? cold_->read(fd(), bytes, range.offset) : read_at(fd(), bytes, range.offset)) !=
      bytes.size())
    return fail(ESTALE);
  return bytes;
}

Status Content::check_unchanged() const {
  return FileVersion::of(TRY(stat_of(fd()))) == stored_version_ ? Status() : fail(ESTALE);
}

}  // namespace augurfs
