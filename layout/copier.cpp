#include "layout/copier.h"

#include "base/deflate.h"
#include "base/extent.h"
#include "base/filesystem_kind.h"
#include "base/sync.h"
#include "base/thread.h"
#include "layout/content.h"

namespace augurfs {
namespace {

// No inflating keeps up with a device as fast as this, so none is tried.
constexpr uint64_t kFasterThanInflating = 800 * kMiB;

std::string quickest_form(std::string bytes, uint64_t device_speed) {
  if (device_speed == 0 || device_speed >= kFasterThanInflating) return bytes;
  std::string packed = Deflater(Effort::fastest).piece(bytes);
  if (packed.size() >= bytes.size()) return bytes;
  const double start = thread_cpu_seconds();
  const bool sound = Inflater().piece(packed, bytes.size()) == bytes;
  const double saved = static_cast<double>(bytes.size() - packed.size()) / static_cast<double>(device_speed);
  return sound && saved > thread_cpu_seconds() - start ? std::move(packed) : std::move(bytes);
}

// Only then can it have pages that its disk failed to take.
bool has_changed_since_boot(const Stat& st) {
  timespec up{};
  clock_gettime(CLOCK_BOOTTIME, &up);
  return FileVersion::of(st).ctime > wall_now() - std::chrono::seconds(up.tv_sec + 1);
}

}  // namespace

Result<std::vector<PreparedPiece>> prepare_copy(int source, const Candidate& candidate,
                                                uint64_t device_speed) {
  const Content content = TRY(Content::open(source, candidate.entry.path));
  const int fd = content.fd();
  if (!candidate.entry.matches(content.st()) || !candidate.entry.version.await_settled(fd))
    return fail(ESTALE);
  // A store into a page that is already dirty leaves the file's times alone, and after a power cut the times
  // may be on the disk without the data. Neither can happen to what has been written out. The cheap way to
  // do that does not reach through a stacked filesystem.
  const FilesystemKind kind = filesystem_kind(fd);
  TRY(kind == FilesystemKind::stacked ? check(fdatasync(fd)) : write_out(fd));
  // An earlier write-back may have failed. A cold file was synced before it got its name.
  const bool in_doubt =
      kind == FilesystemKind::local && !content.is_cold() && has_changed_since_boot(content.st());

  std::vector<PreparedPiece> pieces;
  for (const Range& range : candidate.missing()) {
    for (uint64_t at = range.offset; at < range.end(); at += Piece::kMostBytes) {
      std::string bytes = TRY(content.read({at, std::min(Piece::kMostBytes, range.end() - at)}));
      if (in_doubt) TRY(check_on_disk(fd, bytes, at));
      pieces.push_back({{at, bytes.size()}, {}});
      pieces.back().stored = quickest_form(std::move(bytes), device_speed);
    }
  }
  TRY(content.check_unchanged());
  return pieces;
}

}  // namespace augurfs
