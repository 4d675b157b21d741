#include "layout/cold/census.h"

#include <unistd.h>

#include "base/codec.h"
#include "base/format.h"

namespace augurfs {
namespace {
constexpr Format kCensusFormat{"count of cold files", "AUGURCNT", 1};
}

Census::Totals Census::Totals::of(const Stored& stored) {
  if (!stored.cold) return {};
  // A label may claim any size.
  const auto blocks = static_cast<int64_t>(std::min(stored.cold->blocks, uint64_t{1} << 32U));
  return {1, (blocks - stored.st.st_blocks) * S_BLKSIZE};
}

Census::Totals& Census::Totals::operator+=(const Totals& other) {
  files += other.files;
  saved_bytes += other.saved_bytes;
  return *this;
}

Status Census::check_version(int state) { return kCensusFormat.refuse_newer(state, kFile); }

void Census::load() {
  const std::string body = kCensusFormat.load(state_, kFile).value_or("");
  Decoder in(body);
  const auto number = [&] { return static_cast<int64_t>(in.number_up_to(uint64_t{1} << 62U)); };
  const Lock lock(mutex_);
  totals_ = {number(), number()};
  known_ = in.ok();
}

Status Census::save() {
  const Lock lock(mutex_);
  if (!known_ || std::exchange(saved_, true) || totals_.files <= 0) return {};
  Encoder out;
  out.number(static_cast<uint64_t>(totals_.files));
  out.number(static_cast<uint64_t>(std::max<int64_t>(0, totals_.saved_bytes)));
  return explain(kCensusFormat.save(state_, kFile, out.bytes()), "cannot save the count of cold files");
}

// Figures that may be out of date are not left for the next mount.
void Census::note_unsaved() {
  if (std::exchange(saved_, false)) unlinkat(state_, kFile, 0);
}

void Census::add(Totals change) {
  if (change.files == 0) return;
  const Lock lock(mutex_);
  note_unsaved();
  totals_ += change;
  if (totals_.files < 0) known_ = false;
}

void Census::set(Totals totals) {
  const Lock lock(mutex_);
  if (known_ && totals.files == totals_.files && totals.saved_bytes == totals_.saved_bytes) return;
  note_unsaved();
  totals_ = totals;
  known_ = true;
}

Census::Totals Census::totals() const {
  const Lock lock(mutex_);
  return {std::max<int64_t>(0, totals_.files),
          totals_.files <= 0 ? 0 : std::max<int64_t>(0, totals_.saved_bytes)};
}

bool Census::is_known() const {
  const Lock lock(mutex_);
  return known_;
}

}  // namespace augurfs
